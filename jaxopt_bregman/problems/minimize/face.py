"""The KKT conditions of min f(x) + g(x), through the Moreau envelope of g."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...convex.entrywise import Rescaled, over, times
from ...convex.envelope import EnvelopeFace, Term
from ...convex.fenchel.side import flat
from .params import MinimizeParams


class MinimizeFace(EnvelopeFace):
    """The variable is x in the `units` that equilibrate the Hessian of f."""

    units: PyTree

    @classmethod
    def at(cls, problem: Any, params: MinimizeParams) -> "MinimizeFace":
        """For a solution."""
        objective, x = problem.objective(), flat(params.x)
        units = objective.units(x) if problem.has_hessian() else jnp.ones_like(x)
        units, slope = map(objective.unravel, (units, -objective.tangent(x).gradient))
        return cls((over(params.x, units), (times(units, slope),)), (jnp.ones((), x.dtype),), units)

    def objective(self, problem: Any, x: PyTree) -> tuple[Array, list[Term]]:
        return problem.f(times(self.units, x)), [Term(Rescaled(problem.g, self.units), x)]

    def params(self, problem: Any, point: PyTree) -> MinimizeParams:
        return MinimizeParams(times(self.units, point[0]))
