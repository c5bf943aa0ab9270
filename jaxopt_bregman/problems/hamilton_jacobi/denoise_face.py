"""The optimality conditions of min ‖u − x‖²/(2t) + h(A·u), through the Moreau envelope of h.

With s the envelope's step and Q the Jacobian of v − prox(v) at A·u + s·y, the Hessian's system is

    u/t + Aᵀw = a,    s·(w − y) = b,    where s·w = Q·(A·u + s·y).

Writing w = Q·z and eliminating u and y leaves a semidefinite system, for conjugate gradients:

    (t·Q·A·Aᵀ·Q + s·Q·(I − Q))·z = Q·(t·A·a − b).
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...convex.envelope import augmented
from ...core.problem import Face
from ...numerics.algebra import add_scaled, inner, scale, subtract
from ...numerics.least_squares import semidefinite_solve


class DenoiseFace(Face):
    """The point is the pair (u, y)."""

    point: tuple[Array, PyTree]
    step: Array

    @classmethod
    def at(cls, problem: Any, params: Any) -> "DenoiseFace":
        """The step is the one at which a change in y moves A·u by as much."""
        norm = problem.parts()[1].norm()
        return cls((params.estimate, params.dual), problem.t * jnp.where(norm > 0, norm, 1) ** 2)

    def lagrangian(self, problem: Any, point: PyTree) -> Array:
        (function, operator), (u, y) = problem.parts(), point
        noise = problem.observed - u
        prior = augmented(function, operator.apply(u), y, self.step)
        return inner(noise, noise) / (2 * problem.t) + prior

    def solve(self, problem: Any, rhs: PyTree) -> PyTree:
        (function, operator), (a, b), t, s = problem.parts(), rhs, problem.t, self.step
        at = add_scaled(operator.apply(self.point[0]), s, self.point[1])
        _, q = jax.linearize(lambda v: subtract(v, function.prox(v, s)), at)

        def matrix(z: PyTree) -> PyTree:
            w = q(z)
            return q(add_scaled(scale(s, subtract(z, w)), t, operator.apply(operator.adjoint(w))))

        w = q(semidefinite_solve(matrix, q(subtract(scale(t, operator.apply(a)), b))))
        return t * (a - operator.adjoint(w)), add_scaled(w, -1 / s, b)

    def params(self, problem: Any, point: PyTree) -> PyTree:
        return problem.params_at(*point)
