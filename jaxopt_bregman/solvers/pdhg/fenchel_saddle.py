"""min g(x) + h(Ax) as the saddle problem min over x, max over y of g(x) + ⟨y, Ax⟩ − h*(y)."""

import dataclasses
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...convex.entrywise import Rescaled, has_several_steps, over, times
from ...convex.extent import Extent
from ...convex.fenchel.problem import HasFenchel, Outline
from ...convex.function import ConvexFunction, starting_point
from ...convex.geometry import Entropy, is_euclidean
from ...convex.transforms import InEuclidean
from ...convex.validation import spaces
from ...core.certificate import Finding
from ...numerics.algebra import Real
from ...numerics.operators import LinearOperator, MatrixOperator
from .equilibration import Equilibrated, Units, equilibrate
from .saddle import Saddle
from .units import dual_over_primal

# An estimate within so many roundings will not improve, so it gets its proof whatever the tol.
_EXHAUSTED = 256


class FenchelSaddle(Saddle):
    """The `problem` has a method `start`, from its params or None to a pair (x, y).

    Either may be None, which starts that player in the middle of its domain. Its method
    `examine_within` is `examine`, given the estimated error from which a proof is worth its cost,
    and any `outline` that has been read from concrete data.
    """

    problem: Any
    g: ConvexFunction
    h_star: ConvexFunction
    linear_map: LinearOperator
    within: Real = math.inf
    outline: Outline | None = eqx.field(default=None, static=True)
    units: Units | None = None  # Then the three parts are those of x and y divided by them.

    @classmethod
    def of(cls, problem: HasFenchel, euclidean: bool | None) -> "FenchelSaddle":
        """Each function is stepped in its own geometry, unless `euclidean`."""
        g, h, operator = problem.fenchel()
        g, h_star = (InEuclidean(f) if euclidean else f for f in (g, h.dual()))
        return cls(problem, g, h_star, operator)

    @property
    def primal(self) -> ConvexFunction:
        return self.g

    @property
    def dual(self) -> ConvexFunction:
        return self.h_star

    @property
    def operator(self) -> LinearOperator:
        return self.linear_map

    @property
    def leader_is_curved(self) -> bool | None:
        is_smooth = self.outline is not None and self.outline.h.own is Extent.SMOOTH
        return True if is_smooth else None

    def norm(self) -> Array:
        # The spectral norm bounds the others, which take a matrix-free operator many products.
        dense = isinstance(self.operator, MatrixOperator)
        first, second = (dense and isinstance(f.geometry, Entropy) for f in (self.g, self.h_star))
        return self.operator.norm(1 if first else 2, math.inf if second else 2)

    def equilibrate(self) -> Units | None:
        sides = self.g, self.h_star
        possible = all(is_euclidean(f.geometry) for f in sides) and any(
            map(has_several_steps, sides)
        )
        wanted = getattr(self.problem, "wants_equilibrating", False)
        return equilibrate(*sides, self.operator) if possible and wanted else None

    def in_units(self, units: Units) -> Saddle:
        g, h_star = Rescaled(self.g, units.primal), Rescaled(self.h_star, units.dual)
        operator = Equilibrated(self.operator, units)
        return dataclasses.replace(self, g=g, h_star=h_star, linear_map=operator, units=units)

    def balance(self, norm: Array) -> Array | float:
        if self.outline and Extent.SMOOTH in (self.outline.h.own, self.outline.g.conjugate):
            return 1.0  # A strongly convex player sets the steps.
        if not all(is_euclidean(f.geometry) for f in (self.g, self.h_star)):
            return 1.0
        g, h, _ = self.problem.fenchel()
        if self.units is not None:
            g, h = self.g, Rescaled(h, jax.tree.map(jnp.reciprocal, self.units.dual))
        origin = self._start(None)[0]
        x = self.operator.input_zeros() if origin is None else origin
        return dual_over_primal(g, h, (x, self.operator.apply(x)), norm)

    def start(self, params: Any) -> tuple[PyTree, PyTree]:
        zeros, (x, y) = spaces(self.operator), self._start(params)
        return starting_point(self.g, zeros[0], x), starting_point(self.h_star, zeros[1], y)

    def params(self, x: PyTree, y: PyTree) -> Any:
        return self.problem.params_at(
            *((x, y) if self.units is None else map(times, self.units, (x, y)))
        )

    def _start(self, params: Any) -> tuple[PyTree, ...]:
        pair = self.problem.start(params)
        if self.units is None:
            return pair
        return tuple(x if x is None else over(x, u) for x, u in zip(pair, self.units, strict=True))

    def aiming_at(self, tol: Array) -> Saddle:
        within = jnp.maximum(tol, _EXHAUSTED * jnp.finfo(tol.dtype).eps)
        return dataclasses.replace(self, within=within)

    def examine(
        self, problem: Any, x: PyTree, y: PyTree, products: tuple[PyTree, PyTree]
    ) -> tuple[Any, Finding]:
        params = self.params(x, y)
        return params, problem.examine_within(params, self.within, self.outline)


def takes_outline(problem: Any) -> bool:
    """Whether its own class says so. A subclass may have another saddle or certificate."""
    return "_takes_outline" in vars(type(problem))
