"""The duality gap of a penalised linear model.

For any θ orthogonal to the unpenalised columns and the intercept's, the error is at most

    [loss(z) + loss*(θ) − ⟨θ, z⟩] + [penalty(w) + penalty*(−Xᵀθ) + ⟨Xᵀθ, w⟩].

θ starts as the loss's gradient at the prediction z, is corrected to meet the equalities, and is
shrunk until penalty* is finite. θ = 0 always qualifies, so the gap is always finite.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...core.certificate import Finding
from ...core.control_flow import when
from ...numerics.algebra import dot, inner
from ...numerics.matrices.queries import magnitudes
from ...solvers.working_set.columns import Columns, on_columns
from ...solvers.working_set.linear_model import Fit, LinearModel, pad
from ...solvers.working_set.normal_equations import hessian_solver, solve_sizes

_DAMPING = 16  # In roundings: enough to factor the Hessian of duplicated columns.


class _Dual(NamedTuple):
    theta: Array
    gradient: Array
    unbounded: Array


def examine_fit(model: LinearModel, fit: Fit) -> Finding:
    """Certify a fit. This needs no further product unless some column is unpenalised."""
    loss, coef = model.loss, fit.x[:-1]
    penalty = model.penalty.seen_from(coef, fit.gradient)
    plain = _Dual(fit.dual, fit.gradient, jnp.bool_(False))
    dual = when(jnp.any(penalty.free), lambda: _respect(model, fit, penalty.free), plain)
    # What rounding leaves of the equalities.
    leak = jnp.abs(inner(jnp.where(penalty.free, dual.gradient, 0), coef))

    def gap_at(s: Array) -> Array:
        gap = loss.fenchel_gap(fit.prediction, s * dual.theta) + s * leak
        return gap + penalty.fenchel_gap(coef, s * dual.gradient)

    shrunk = penalty.dual_scale(dual.gradient)
    gaps = jax.vmap(gap_at)(jnp.stack([jnp.zeros_like(shrunk), shrunk, jnp.ones_like(shrunk)]))
    # A NaN or an infinity anywhere in the matrix reaches the gradient, and must not be lost.
    gap = jnp.where(jnp.all(jnp.isfinite(fit.gradient)), jnp.nanmin(gaps), jnp.nan)
    value, eps = model.objective(fit), jnp.finfo(gap.dtype).eps
    # Each prediction is rounded, which shows in the value if they are large beside their errors.
    noise = jnp.linalg.norm(jnp.where(fit.dual == 0, 0, eps * fit.dual * fit.prediction))
    noise = jnp.spacing(noise) / (2 * eps)  # A power of two, so that the last iterates tie.
    gap = jnp.where(noise > gap, noise, gap)
    # A loss that overflows at a finite prediction blames the point, and the next may be better.
    overshot = jnp.all(jnp.isfinite(fit.prediction)) & ~jnp.all(jnp.isfinite(fit.dual))
    gap = jnp.where(overshot & (value == jnp.inf), jnp.inf, gap)
    if not penalty.constrained:
        return Finding.of(value, gap, unbounded=dual.unbounded)

    # A point outside the constraints can be better than the optimum; a copy inside them cannot.
    inside = model.padded_penalty().into_domain(fit.x)

    def shrinking_cost() -> Array:
        return loss.value(model.predict(inside)) + jnp.sum(penalty.terms(inside[:-1])) - value

    outside = penalty.violation(coef)
    cost = when(outside > 8 * eps, shrinking_cost, jnp.zeros_like(gap))
    return Finding.of(value, jnp.maximum(gap, cost), outside, unbounded=dual.unbounded)


def _respect(model: LinearModel, fit: Fit, free: Array) -> _Dual:
    """Correct θ by the change that a Newton step on the `free` columns would make in it."""
    loss = model.loss
    theta, curvature = loss.gradient(fit.prediction), loss.hessian(fit.prediction)
    eps = float(jnp.finfo(theta.dtype).eps)

    def correct(columns: Columns) -> tuple[Array, Array]:
        solve = hessian_solver(model, columns, curvature, _DAMPING * eps, best_effort=True)
        step = -solve(columns.adjoint(theta))
        shift = columns.apply(step)
        corrected = theta + curvature.times(shift)
        # The equalities must hold as well as a sum over the samples can be computed at all.
        size = jnp.abs(theta) + jnp.abs(corrected)
        terms = magnitudes(size, columns.matrix)
        rounding = (8 + math.sqrt(len(theta)) / 2) * eps * pad(terms, jnp.sum(size))
        residual = pad(dot(corrected, columns.matrix), jnp.sum(corrected))
        binding = pad(columns.indices < columns.width, model.has_intercept)
        holds = jnp.all(~binding | (jnp.abs(residual) <= rounding))
        # Staying well inside the domain also proves that the optimum is attained.
        holds &= loss.stays_inside(fit.prediction, shift)

        def escapes(direction: Array, ray: Array) -> Array:
            return columns.penalty.recedes(direction) & _escapes(loss.gains(ray))

        own = columns.restrict(fit.x)
        return jnp.where(holds, corrected, 0), escapes(step, shift) | escapes(
            own, columns.apply(own)
        )

    sizes = solve_sizes(model)
    # Few columns are unpenalised, or all of them.
    corrected, unbounded = on_columns(
        model, free, curvature, sorted({sizes[0], sizes[-1]}), correct
    )
    return _Dual(corrected, dot(corrected, model.matrix), unbounded)


def _escapes(gain: Array) -> Array:
    """Whether a ray with these gains lowers some losses for ever and raises none."""
    # Samples off the ray move by the error of a linear solve, which is well above rounding.
    noise = jnp.finfo(gain.dtype).eps ** (2 / 3) * jnp.max(gain)
    return (jnp.max(gain) > 0.5) & (jnp.min(gain) >= -noise)
