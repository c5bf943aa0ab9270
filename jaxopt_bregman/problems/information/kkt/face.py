"""The smooth problem that is left when the entries at their bounds stay there."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ....core.problem import Face
from .system import HELD, KKTSystem

# Rounds of refinement, which remove the bias of the damping wherever the Hessian is not singular.
_REFINEMENTS = 8


class KKTFace(Face):
    """An entry that is held keeps its small distance from its bound, where L may be singular."""

    point: Array
    at_lower: Array
    at_upper: Array

    @classmethod
    def at(cls, kkt: KKTSystem, params: Any) -> "KKTFace":
        """An entry is held if it is nearer to a bound than the KKT operator is to zero."""
        z = kkt.locate(params)
        lower, upper, units, _ = kkt.variables()
        push = kkt.operator(z) * units**2
        at_upper = upper - z < -push
        return cls(z, ~at_upper & ((z - lower < push) | (lower == upper)), at_upper)

    def lagrangian(self, problem: Any, point: Array) -> Array:
        kkt = problem.conditions()
        return kkt.lagrangian(self._on_face(kkt, point))

    def solve(self, problem: Any, rhs: Array) -> Array:
        kkt, held = problem.conditions(), self.at_lower | self.at_upper
        _, _, units, sides = kkt.variables()
        damping = float(jnp.finfo(rhs.dtype).eps) ** 0.6 / units**2
        solve = kkt.solver(self.point, jnp.where(held, HELD, damping))
        _, hessian = jax.linearize(jax.grad(lambda z: self.lagrangian(problem, z)), self.point)

        def refine(_: Array, x: Array) -> Array:
            residual = jnp.where(held, 0, rhs - hessian(x))
            return x + jnp.where(held, 0, solve(sides * residual))

        return jax.lax.fori_loop(0, _REFINEMENTS, refine, jnp.zeros_like(rhs))

    def params(self, problem: Any, point: Array) -> Any:
        kkt = problem.conditions()
        return kkt.params(self._on_face(kkt, point))

    def _on_face(self, kkt: KKTSystem, z: Array) -> Array:
        lower, upper, *_ = kkt.variables()
        bound = jnp.where(self.at_lower, lower, jnp.where(self.at_upper, upper, 0))
        held = bound + jax.lax.stop_gradient(self.point - bound)
        return jnp.where(self.at_lower | self.at_upper, held, z)
