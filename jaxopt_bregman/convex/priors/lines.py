"""Total variation along one axis, where it has an exact prox. A batch is one long signal."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...core.checks import Check
from ...numerics.algebra import Real
from ...numerics.lanes import folded, unfolded
from ..extent import Extent, Extents
from ..function import ConvexFunction, indicator
from .grid import leaving, tails
from .taut_string import String, straight, tightened
from .total_variation import TotalVariation


class Line(NamedTuple):
    """The signals of an array shaped `like` laid end to end, with no weight on an edge between."""

    prior: TotalVariation
    like: Array

    @property
    def axis(self) -> int:
        """The one that has edges."""
        return self.prior.axes(self.like)[0]

    def laid(self, pixels: Array) -> Array:
        """The array, `folded` into lanes."""
        return folded(jnp.moveaxis(pixels, self.axis, -1).ravel())

    def pixels(self, lanes: Array) -> Array:
        """The reverse of `laid`."""
        shape = jnp.moveaxis(self.like, self.axis, -1).shape
        return jnp.moveaxis(unfolded(lanes, self.like.size).reshape(shape), -1, self.axis)

    def edges(self, lanes: Array) -> Array:
        """Likewise, for the values on edges."""
        return tails(self.pixels(lanes), self.axis)

    def weights(self) -> Array:
        """Those of the edges, `laid` out."""
        return self.laid(leaving(self.prior.edge_weights(self.like, spread=True)[0], self.axis))


def is_along_a_line(prior: Any, like: Array) -> bool:
    """Whether a prepared prior is the total variation of separate signals."""
    plain = type(prior) is TotalVariation and not prior.couple_channels
    return plain and len(prior.axes(like)) == 1


class LineVariation(ConvexFunction):
    """A prior that `is_along_a_line`, as a function. A prox that does not end is NaN."""

    prior: TotalVariation

    def value(self, x: Array) -> Array:
        function, operator = self.prior.parts(x)
        return function.value(operator.apply(x))

    def conjugate(self, y: Array) -> Array:
        # It is also zero where y has small running sums that end at zero, which rounding hides.
        return indicator(jnp.all(y == 0), y)

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        line = Line(self.prior, x)
        data = line.laid(x), step * line.weights()
        fixed = jax.lax.stop_gradient(data)
        string = tightened(*fixed, String.slack(fixed[0]))
        return jnp.where(string.is_taut, line.pixels(straight(*data, string)[0]), jnp.nan)

    def checks(self, name: str) -> list[Check]:
        return self.prior.checks(name)

    def _extents(self) -> Extents:
        return Extents(Extent.EVERYWHERE, Extent.AT_ZERO)
