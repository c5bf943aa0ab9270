"""The optimality conditions of maximum entropy, in the weights."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ...convex.algebra import dot, inner, ratio
from ...convex.columns import Columns, on_columns
from ...convex.envelope import augmented
from ...convex.least_squares import pseudo_solve
from ...convex.linear_model import Fit, pad
from ...convex.normal_equations import hessian_solver, solve_sizes
from ...convex.operators import sum_over_rows
from ...core.problem import Face
from .model import GibbsModel
from .params import MaxEntParams

# A weight whose residual is this close to its threshold counts as active, however small.
_ON_THRESHOLD = 1e-3


class SupportFace(Face):
    """For the elastic net: the support and its signs are frozen. `point` is the weights."""

    point: Array
    active: Array
    signs: Array
    distribution: Array

    @classmethod
    def at(cls, model: GibbsModel, fit: Fit) -> "SupportFace":
        """Of a weight and the slack of its constraint, the relatively smaller is taken as zero."""
        w, l1 = fit.x[:-1], jnp.asarray(model.penalty.l1)
        slack = 1 + ratio(jnp.sign(w) * fit.gradient, l1)
        share = ratio(l1 * jnp.abs(w), jnp.sum(l1 * jnp.abs(w)))
        active = (l1 == 0) | ((w != 0) & (slack <= jnp.maximum(share, _ON_THRESHOLD)))
        return cls(w, active, jnp.sign(w), fit.dual)

    def lagrangian(self, problem: Any, point: Array) -> Array:
        w = self._on_face(point)
        return _likelihood(problem, w) - inner(problem.l1 * self.signs + problem.l2 * w / 2, w)

    def solve(self, problem: Any, rhs: Array) -> Array:
        model = problem.linear_model()
        # Where features repeat, the error along the null space is rounding over damping.
        damping = float(jnp.finfo(rhs.dtype).eps) ** (2 / 3)

        def eliminate(columns: Columns) -> Array:
            solve = hessian_solver(model, columns, self.distribution, damping)
            return -columns.extend(solve(columns.restrict_gradient(pad(rhs))))[:-1]

        return on_columns(model, self.active, self.distribution, solve_sizes(model), eliminate)

    def params(self, problem: Any, point: Array) -> MaxEntParams:
        return problem.from_weights(self._on_face(point))

    def _on_face(self, w: Array) -> Array:
        return jnp.where(self.active, w, jax.lax.stop_gradient(w))


class EnvelopeFace(Face):
    """For any potential, through its Moreau envelope. `point` is the weights and a subgradient."""

    point: tuple[Array, Array]
    step: Array

    @classmethod
    def at(cls, model: GibbsModel, fit: Fit) -> "EnvelopeFace":
        """The step is the inverse of the features' mean variance, which balances the system."""
        mean = fit.gradient + model.targets
        variances = sum_over_rows(
            lambda rows, p: dot(p, (rows - mean[None]) ** 2), model.matrix, fit.dual
        )
        return cls((fit.x[:-1], -fit.gradient), ratio(1, jnp.mean(variances), 1))

    def lagrangian(self, problem: Any, point: tuple[Array, Array]) -> Array:
        return _likelihood(problem, point[0]) - augmented(problem.penalty(), *point, self.step)

    def solve(self, problem: Any, rhs: tuple[Array, Array]) -> tuple[Array, Array]:
        _, hessian = jax.linearize(jax.grad(lambda u: self.lagrangian(problem, u)), self.point)

        def scaled(u: tuple[Array, Array]) -> tuple[Array, Array]:
            return u[0] * jnp.sqrt(self.step), u[1] / jnp.sqrt(self.step)

        return scaled(pseudo_solve(lambda u: scaled(hessian(scaled(u))), scaled(rhs)))

    def params(self, problem: Any, point: tuple[Array, Array]) -> MaxEntParams:
        return problem.from_weights(point[0])


def _likelihood(problem: Any, w: Array) -> Array:
    return inner(w, problem.targets) - problem.gibbs(w)[0]
