"""The KKT conditions of a GLM, with the support, its signs and the active bounds frozen.

The Lagrangian is loss(Xw + b) + ridge(w) + l1·⟨n, w⟩ + ν(⟨n, w⟩ − radius), where n holds the signs
times the penalty factors, and ν is zero unless the ball binds. A group lasso is smooth on its
support, and its norm takes the place of ⟨n, w⟩.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ...convex.group_net import GroupNet
from ...convex.losses import LossHessian
from ...convex.penalties import ElasticNet
from ...core.problem import Face
from ...numerics.algebra import inner, ratio
from ...solvers.working_set.columns import Columns, on_columns
from ...solvers.working_set.derivatives import coordinate_curvatures, exact_solver, in_support
from ...solvers.working_set.linear_model import LinearModel, pad
from ...solvers.working_set.sizes import solve_sizes
from .params import GLMParams


class GLMFace(Face):
    """`point` is the vector of coefficients and intercept, and the ball's multiplier."""

    point: tuple[Array, Array]
    active: Array
    signs: Array
    binding: Array
    curvature: LossHessian
    at_lower: Array
    at_upper: Array
    residual: Array  # Of the optimality conditions, on the active coefficients.

    @classmethod
    def at(cls, model: LinearModel, x: Array) -> "GLMFace":
        """Identify the face of an approximate solution, which need not have exact zeros.

        Of two complementary quantities, the relatively smaller one is taken to be zero.
        """
        penalty, coef = model.penalty, x[:-1]
        fit = model.fit_at(x, model.predict(x))
        norm, price = penalty.norm(coef), penalty.ball_price(fit.gradient)
        binding = jnp.bool_(False)
        if penalty.radius is not None:
            radius = jnp.asarray(penalty.radius)
            excess = model.level(fit)
            binding = ratio(radius - norm, radius) <= ratio(price * radius, price * radius + excess)
            price = jnp.where(binding, price, 0)
        threshold = (penalty.l1 + price) * penalty.weights
        curvature = model.loss.hessian(fit.prediction)
        curvatures = coordinate_curvatures(model, curvature)
        pull, (lower, upper) = -fit.gradient - penalty.l2 * penalty.weights * coef, penalty.limits
        active = _support(penalty, coef, pull, threshold, curvatures)
        # Likewise a coefficient is at a bound if minimising over it alone would take it there.
        at_lower = curvatures * (coef - lower) < -pull - threshold
        at_upper = curvatures * (upper - coef) < pull - threshold
        active = pad(active & ~at_lower & ~at_upper, model.has_intercept)
        signs = pad(penalty.signs(jnp.where(at_lower | at_upper, pull, coef), jnp.zeros_like(pull)))
        residual = jnp.where(active[:-1], pull - threshold * signs[:-1], 0)
        ends = pad(at_lower), pad(at_upper)
        return cls((x, price), active, signs, binding, curvature, *ends, residual)

    def lagrangian(self, problem: Any, point: tuple[Array, Array]) -> Array:
        model, x = problem.linear_model(), self._on_face(problem, point[0])
        penalty = model.padded_penalty()
        if isinstance(penalty, GroupNet):
            norm = penalty.norm(x)
        else:
            norm = inner(penalty.weights * self.signs, x)
        value = model.loss.value(model.predict(x)) + penalty.l1 * norm
        value += inner(penalty.l2 * penalty.weights * x, x) / 2
        if penalty.radius is None:
            return value
        return value + jnp.where(self.binding, point[1] * (norm - penalty.radius), 0)

    def solve(self, problem: Any, rhs: tuple[Array, Array]) -> tuple[Array, Array]:
        model = problem.linear_model()

        def eliminate(columns: Columns) -> tuple[Array, Array]:
            solve = exact_solver(model, columns, self.curvature, self.point[0][:-1], self.residual)
            push = columns.restrict_gradient(rhs[0])
            if model.penalty.radius is None:
                return columns.extend(solve(push)), jnp.zeros_like(rhs[1])
            normal = jnp.where(self.binding, columns.penalty.weights * columns.take(self.signs), 0)
            x, along = jax.vmap(solve)(jnp.stack([push, normal]))
            price = jnp.where(
                self.binding, ratio(inner(normal, x) - rhs[1], inner(normal, along)), 0
            )
            return columns.extend(x - price * along), price

        return on_columns(model, self.active[:-1], self.curvature, solve_sizes(model), eliminate)

    def params(self, problem: Any, point: tuple[Array, Array]) -> GLMParams:
        return problem.from_vector(self._on_face(problem, point[0]))

    def _on_face(self, problem: Any, x: Array) -> Array:
        lower, upper = problem.linear_model().padded_penalty().limits
        x = jnp.where(self.active, x, jax.lax.stop_gradient(x))
        return jnp.where(self.at_lower, lower, jnp.where(self.at_upper, upper, x))


def _support(
    penalty: ElasticNet, coef: Array, pull: Array, threshold: Array, curvatures: Array
) -> Array:
    if not isinstance(penalty, GroupNet):
        return in_support(coef, -pull, threshold, curvatures)
    stays = penalty.dual_lengths(curvatures * coef + pull) > threshold
    return (threshold == 0) | ((penalty.lengths(coef) != 0) & stays)
