"""The KKT conditions of maximum entropy, in the weights."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ...convex.envelope import EnvelopeFace, Term
from ...convex.losses import LossHessian
from ...core.problem import Face
from ...numerics.algebra import inner, ratio
from ...numerics.matrices.queries import squares_about
from ...solvers.working_set.columns import Columns, on_columns
from ...solvers.working_set.derivatives import coordinate_curvatures, exact_solver, in_support
from ...solvers.working_set.linear_model import Fit, pad
from ...solvers.working_set.sizes import solve_sizes
from .model import GibbsModel
from .params import MaxEntParams


class SupportFace(Face):
    """For the elastic net: the support and its signs are frozen. `point` is the weights."""

    point: Array
    active: Array
    signs: Array
    distribution: Array
    residual: Array  # Of the optimality conditions, on the support.

    @classmethod
    def at(cls, model: GibbsModel, fit: Fit) -> "SupportFace":
        """Identify the face of an approximate solution."""
        w, l1 = fit.x[:-1], jnp.asarray(model.penalty.l1)
        curvatures = coordinate_curvatures(model, LossHessian(fit.dual))
        slope = fit.gradient + model.penalty.l2 * w
        active = in_support(w, slope, l1, curvatures)
        return cls(w, active, jnp.sign(w), fit.dual, jnp.where(active, slope + l1 * jnp.sign(w), 0))

    def lagrangian(self, problem: Any, point: Array) -> Array:
        w = self._on_face(point)
        return _likelihood(problem, w) - inner(problem.l1 * self.signs + problem.l2 * w / 2, w)

    def solve(self, problem: Any, rhs: Array) -> Array:
        model, curvature = problem.linear_model(), LossHessian(self.distribution)

        def eliminate(columns: Columns) -> Array:
            solve = exact_solver(model, columns, curvature, self.point, self.residual)
            return -columns.extend(solve(columns.restrict_gradient(pad(rhs))))[:-1]

        return on_columns(model, self.active, curvature, solve_sizes(model), eliminate)

    def params(self, problem: Any, point: Array) -> MaxEntParams:
        return problem.from_weights(self._on_face(point))

    def _on_face(self, w: Array) -> Array:
        return jnp.where(self.active, w, jax.lax.stop_gradient(w))


class PotentialFace(EnvelopeFace):
    """For any potential, through its Moreau envelope. The variable is the weights."""

    @classmethod
    def at(cls, model: GibbsModel, fit: Fit) -> "PotentialFace":
        """The step is the inverse of the features' mean variance, which balances the system."""
        mean = fit.gradient + model.targets
        variances = squares_about(model.matrix, mean, fit.dual)
        return cls((fit.x[:-1], (-fit.gradient,)), (ratio(1, jnp.mean(variances), 1),))

    def objective(self, problem: Any, x: Array) -> tuple[Array, list[Term]]:
        return _likelihood(problem, x), [Term(problem.penalty(), x, -1)]

    def params(self, problem: Any, point: Any) -> MaxEntParams:
        return problem.from_weights(point[0])


def _likelihood(problem: Any, w: Array) -> Array:
    return inner(w, problem.targets) - problem.gibbs(w)[0]
