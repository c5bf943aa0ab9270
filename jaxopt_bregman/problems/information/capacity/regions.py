"""The sets that the adversary's point x lies in: a box, with at most one more constraint c(x)."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ....convex.box_ball import BoxBall
from ....convex.function import ConvexFunction
from ....convex.sets import Ball, Box, Simplex
from ....numerics.algebra import inner, ratio
from ..distributions import normalised
from ..kkt.system import Variables
from .short_box_ball import SHORT, ShortBoxBall


class Region(eqx.Module):
    """A set, as a function for certificates and mirror steps, and as constraints for Newton's."""

    function: Any
    zero: Array

    is_constrained: ClassVar[bool] = True
    """Whether there is a c."""

    @abc.abstractmethod
    def variables(self) -> Variables:
        """The entries of x, and then the multiplier of c."""

    @abc.abstractmethod
    def centre(self) -> tuple[Array, Array | float]:
        """A point well inside, and a multiplier to start with."""

    def constraint(self, x: Array) -> Array:
        """c(x), which is linear or a multiple of ‖x‖² plus a constant."""
        return jnp.zeros((), x.dtype)

    def multiplier(self, x: Array, slope: Array) -> Array:
        """The multiple of ∇c that cancels `slope` best in the entries off their bounds."""
        return jnp.zeros((), x.dtype)

    def admits(self, x: Array) -> Array:
        """Whether a point of the box is near enough to the set to stand for a channel."""
        return jnp.bool_(True)

    def nearest(self, x: Array) -> Array:
        """A point of the set near x."""
        return self.function.nearest(x)

    def _with(self, lower: Any, upper: Any, least: Any, most: Any) -> Variables:
        width = jax.lax.stop_gradient(upper - lower + self.zero)
        units = jnp.where(jnp.isfinite(width) & (width > 0), width, 1)
        multiplier = Variables.of(jnp.zeros(1, self.zero.dtype), least, most, 1, -1)
        return Variables.joined(Variables.of(self.zero, lower, upper, units, 1), multiplier)


class BoxRegion(Region):
    is_constrained: ClassVar[bool] = False

    def variables(self) -> Variables:
        return self._with(self.function.lower, self.function.upper, 0, 0)

    def centre(self) -> tuple[Array, float]:
        return self.zero + (self.function.lower + self.function.upper) / 2, 0.0


class SimplexRegion(Region):
    def variables(self) -> Variables:
        return self._with(0.0, jnp.inf, -jnp.inf, jnp.inf)

    def centre(self) -> tuple[Array, float]:
        return normalised(self.zero), 0.0

    def constraint(self, x: Array) -> Array:
        return jnp.sum(x) - 1

    def multiplier(self, x: Array, slope: Array) -> Array:
        return -inner(x, slope)

    def nearest(self, x: Array) -> Array:
        return normalised(jnp.maximum(x, 0))  # Unlike a projection, it keeps small entries' digits.


class PartOfSimplex(SimplexRegion):
    """The entries that are not `present` are held at zero."""

    present: Array

    def variables(self) -> Variables:
        return self._with(0.0, jnp.where(self.present, self.zero + jnp.inf, 0), -jnp.inf, jnp.inf)

    def centre(self) -> tuple[Array, float]:
        return normalised(self.present.astype(self.zero.dtype)), 0.0

    def nearest(self, x: Array) -> Array:
        x = jnp.where(self.present, jnp.maximum(x, 0), 0)
        return normalised(jnp.where(jnp.any(x > 0), x, self.centre()[0]))


class BallRegion(Region):
    """Of a `BoxBall`."""

    def _limits(self) -> tuple[Array, Array, Array, Array]:
        """Finite bounds, the point nearest to zero, and how far inside the sphere that is."""
        box, radius = self.function.box, self.function.radius
        nearest = box.prox(self.zero)
        room = jax.lax.stop_gradient(radius - jnp.linalg.norm(nearest))
        room = jnp.where(room > 8 * jnp.finfo(room.dtype).eps * radius, room, 0)
        lower, upper = (
            jnp.where(room > 0, box.prox(self.zero + side * radius), nearest) for side in (-2, 2)
        )
        return lower, upper, nearest, room

    def variables(self) -> Variables:
        lower, upper, _, room = self._limits()
        return self._with(lower, upper, 0, jnp.where(room > 0, jnp.full_like(room, jnp.inf), 0))

    def centre(self) -> tuple[Array, Array]:
        lower, upper, nearest, room = self._limits()
        inward = (lower + upper) / 2 - nearest
        share = jnp.minimum(ratio(room / 2, jnp.linalg.norm(inward)), 1)
        return nearest + share * inward, (room > 0).astype(room.dtype) / 10

    def constraint(self, x: Array) -> Array:
        square = self.function.radius**2
        return ratio(inner(x, x) - square, 2 * jax.lax.stop_gradient(square))

    def multiplier(self, x: Array, slope: Array) -> Array:
        lower, upper, *_ = self._limits()
        normal = jax.grad(self.constraint)(x)
        weighted = normal * ((x - lower) * (upper - x)) ** 2
        # Deep inside, the multiplier is zero whatever is left of the slope.
        size = inner(weighted, normal) + self.constraint(x) ** 2 * self.function.radius**2
        return jnp.maximum(-ratio(inner(weighted, slope), size), 0)

    def admits(self, x: Array) -> Array:
        return self.constraint(x) <= 16 * jnp.finfo(x.dtype).eps


def region_of(within: ConvexFunction, zero: Array) -> Region:
    """That of one of the four sets, for points like `zero`."""
    if isinstance(within, Ball):
        everywhere = jnp.full((), jnp.inf, zero.dtype)
        within = BoxBall(-everywhere, everywhere, within.radius)
    kinds: dict[type, Any] = {Box: BoxRegion, Simplex: SimplexRegion, BoxBall: BallRegion}
    kind = kinds[type(within)]
    if isinstance(within, BoxBall) and zero.size <= SHORT:
        within = ShortBoxBall(within.lower, within.upper, within.radius)
    return kind(within, zero)
