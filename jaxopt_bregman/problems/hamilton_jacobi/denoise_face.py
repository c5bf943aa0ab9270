"""The KKT conditions of min ‖u − x‖²/(2t) + h(A·u), through the Moreau envelope of h.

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

from ...convex.envelope import EnvelopeFace, Term
from ...numerics.algebra import add_scaled, inner, ratio, scale, subtract
from ...numerics.conjugate_gradients import conjugate_gradients

_COARSEST = 1e-5  # The largest relative residual that conjugate gradients aim at.


class DenoiseFace(EnvelopeFace):
    """The variable is u less a `level` that A ignores, and the one subgradient is y."""

    level: Array

    @classmethod
    def at(cls, problem: Any, params: Any, level: Array) -> "DenoiseFace":
        """From a problem and its params that have been lowered by `level`."""
        # The step is the one at which a change in y moves A·u by as much.
        norm = problem.parts()[1].norm()
        step = problem.t * jnp.where(norm > 0, norm, 1) ** 2
        return cls((params.estimate, (params.dual,)), (step,), level)

    def objective(self, problem: Any, x: Array) -> tuple[Array, list[Term]]:
        (function, operator), noise = problem.parts(), (problem.observed - self.level) - x
        return inner(noise, noise) / (2 * problem.t), [Term(function, operator.apply(x))]

    def solve(self, problem: Any, rhs: PyTree) -> PyTree:
        (function, operator), t, (s,) = problem.parts(), problem.t, self.steps
        (u, (y,)), (a, (b,)) = self.point, rhs
        at = add_scaled(operator.apply(u), s, y)
        _, q = jax.linearize(lambda v: subtract(v, function.prox(v, s)), at)

        def matrix(z: PyTree) -> PyTree:
            w = q(z)
            return q(add_scaled(scale(s, subtract(z, w)), t, operator.apply(operator.adjoint(w))))

        reduced = q(subtract(scale(t, operator.apply(a)), b))
        w = q(conjugate_gradients(matrix, reduced, tol=self._accuracy(problem)).or_nan())
        return t * (a - operator.adjoint(w)), (add_scaled(w, -1 / s, b),)

    def params(self, problem: Any, point: PyTree) -> PyTree:
        return problem.params_at(point[0] + self.level, *point[1])

    def _accuracy(self, problem: Any) -> Array:
        """Nearly flat pixels make the last digits slow. They are no better known than the face."""
        (function, operator), (s,), (u, (y,)) = problem.parts(), self.steps, self.point
        image = operator.apply(u)
        miss = subtract(image, function.prox(add_scaled(image, s, y), s))
        noise = operator.adjoint(scale(problem.t, y))
        error = jnp.sqrt(ratio(inner(miss, miss), inner(noise, noise)))
        finest = float(jnp.finfo(u.dtype).eps) ** 0.6
        return jnp.maximum(finest, jnp.minimum(10 * error, _COARSEST))
