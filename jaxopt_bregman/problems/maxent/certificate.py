"""The duality gap of maximum entropy.

With p the distribution of the weights w, every distribution q bounds the error of the value by

    KL(q ‖ p) + [penalty(w) + penalty*(r) − ⟨r, w⟩],    r = targets − moments of q.

Under a ridge, q = p will do. Otherwise penalty* is infinite unless r meets constraints, such as
|r| <= l1. Then q is p corrected by a Newton step, to which the moments respond exactly linearly, so
that the constraints hold to rounding. What is left is priced by the weights that it could call for,
which are large if the features are nearly dependent. Until that succeeds, the bound is the largest
divergence that any distribution has from the prior.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...convex.envelope import supporting
from ...convex.function import ConvexFunction
from ...convex.geometry import known_relative_entropy
from ...convex.losses import LossHessian
from ...convex.penalties import ElasticNet
from ...core.certificate import Finding
from ...core.control_flow import when
from ...numerics.algebra import Real, count, dot, inner, ratio, sum_rounding
from ...numerics.matrices.queries import Matrix, column, typical_sizes
from ...solvers.working_set.columns import Columns, on_columns
from ...solvers.working_set.correction import Corrector, under_distribution
from ...solvers.working_set.linear_model import Fit, pad
from ...solvers.working_set.sizes import gram_limit, solve_sizes
from .interior import interior_gap
from .model import GibbsModel

_MAX_CORRECTIONS = 8
# A correction costs as much as a Newton step, so it waits until the violation is this small.
_NEARLY = 1e-3


def examine_fit(
    model: GibbsModel, penalty: ConvexFunction, fit: Fit, lean: bool = False, is_lasso: bool = False
) -> Finding:
    """Certify a fit of `model`, under `penalty` in place of the model's own.

    A `lean` finding is deferred if the moments have constraints to meet. If the penalty `is_lasso`,
    it is deferred only if they are too narrow for an `interior_gap`.
    """
    w, residual = fit.x[:-1], -fit.gradient
    value = inner(model.tilt, fit.x) - penalty.value(w)
    terms = jnp.stack([penalty.value(w), penalty.conjugate(residual), -inner(residual, w)])
    gap, eps = jnp.sum(terms), jnp.finfo(value.dtype).eps
    contradicted = gap < -(eps**0.5) * (1 + jnp.sum(jnp.abs(terms)) + inner(abs(residual), abs(w)))
    plain = gap, jnp.zeros_like(gap), jnp.bool_(False)
    # An equality can hold by the luck of rounding.
    delicate = jnp.any(_delicate(model, penalty, fit))
    constrained = jnp.isinf(gap) | delicate

    def corrected_gap(scales: Array) -> Array:
        if lean:
            return interior_gap(model, fit, _rounding(model) * scales)
        return _corrected_gap(model, penalty, fit, scales)

    if lean and not is_lasso:
        deferred, violation, infeasible = constrained, *plain[1:]
    else:
        deferred = delicate & lean
        gap, violation, infeasible = when(
            constrained,
            lambda: _under_constraints(model, penalty, fit, value, corrected_gap),
            plain,
        )
    gap = jnp.where(deferred, jnp.inf, gap)
    # Large weights cancel in the value, and leave their rounding behind, as do the logarithms.
    sizes = jnp.abs(model.tilt) + pad(model.column_sizes())
    noise = eps * (2 + 2 * jnp.linalg.norm(sizes * fit.x) - inner(fit.dual, model.loss.offset))
    noise += ratio(jnp.sum((eps * sizes[:-1]) ** 2), jnp.asarray(model.penalty.l2, value.dtype))
    # A NaN or an infinity anywhere in the matrix reaches the residual, and must not be lost.
    gap = jnp.where(jnp.all(jnp.isfinite(residual)), gap, jnp.nan)
    return Finding.of(
        value, gap, violation, infeasible=infeasible, contradicted=contradicted, noise=noise
    )._replace(deferred=lean and deferred)


def _under_constraints(
    model: GibbsModel,
    penalty: ConvexFunction,
    fit: Fit,
    value: Array,
    corrected_gap: Callable[[Array], Array],
) -> tuple[Array, Array, Array]:
    """The gap, the largest violation, and whether no distribution meets the constraints."""
    scales = feature_scales(model)
    miss = -fit.gradient - penalty.dual().nearest(-fit.gradient)
    violation = jnp.max(jnp.abs(miss) / scales)
    farthest = -jnp.min(model.loss.offset)
    gap = jnp.where(penalty.homogeneous, jnp.maximum(farthest - value, 0), jnp.inf)
    gap = when(violation <= _NEARLY, lambda: jnp.fmin(gap, corrected_gap(scales)), gap)
    # The weights of an infeasible problem run off along a separating direction, unless the feature
    # at fault is constant. Then it is the only one that is still violated.
    worst = jnp.argmax(jnp.abs(miss) / scales)
    alone = jnp.zeros_like(miss).at[worst].set(jnp.sign(miss[worst]))
    infeasible = _separates(model, penalty, fit.x[:-1], fit.prediction - fit.x[-1], scales)
    infeasible |= _separates(
        model, penalty, alone, alone[worst] * column(model.matrix, worst), scales
    )
    return gap, violation, infeasible


def feature_scales(model: GibbsModel) -> Array:
    """The size of each feature's target plus that of its typical value."""
    scales = jnp.abs(model.targets) + model.column_sizes() + 2 * jnp.abs(model.column_origins)
    return jnp.where(scales > 0, scales, 1)


def _rounding(model: GibbsModel) -> Real:
    """The relative error of a sum over the points."""
    return sum_rounding(model.num_predictions, model.matrix.dtype)


def _delicate(model: GibbsModel, penalty: ConvexFunction, fit: Fit) -> Array:
    """The features whose constraint may bind, and is so narrow that rounding matters to it."""
    if not isinstance(penalty, ElasticNet):
        return jnp.zeros(fit.gradient.shape, bool)
    rounding = _rounding(model) * feature_scales(model)
    narrow = rounding > jnp.finfo(rounding.dtype).eps ** 0.25 * penalty.l1
    return narrow & (penalty.l2 == 0) & (jnp.abs(fit.gradient) + rounding >= penalty.l1)


def has_wide_constraints(features: Matrix, targets: Array, l1: Array) -> bool:
    """Whether concrete data are unlikely to have a `_delicate` feature. It reads a few rows."""
    with np.errstate(all="ignore"):
        scales = np.abs(np.asarray(targets)) + 3 * typical_sizes(features)
        rounding = sum_rounding(len(features), features.dtype) * np.where(scales > 0, scales, 1)
    return bool(np.all(rounding < np.finfo(features.dtype).eps ** 0.25 * np.asarray(l1)))


def _separates(
    model: GibbsModel, penalty: ConvexFunction, direction: Array, scores: Array, scales: Array
) -> Array:
    """Whether the value grows for ever along `direction`, whose product with X is `scores`."""
    far = 1 / float(jnp.finfo(scores.dtype).eps) ** 2
    size = jnp.max(jnp.abs(direction))
    growth = (
        inner(direction, model.targets) - penalty.value(far * ratio(direction, size)) / far * size
    )
    growth -= jnp.max(jnp.where(model.possible, scores, -jnp.inf))
    return growth > 4 * _rounding(model) * inner(jnp.abs(direction), scales)


class FeasiblePoint(NamedTuple):
    """A distribution, and a point of the penalty whose subgradient is near its residual."""

    q: Array
    point: Array
    slope: Array
    miss: Array  # The residual less the subgradient.
    length: Array  # √(missᵀ·covariance⁺·miss), with its rounding.
    last_violation: Array
    corrections: Array


def _corrected_gap(model: GibbsModel, penalty: ConvexFunction, fit: Fit, scales: Array) -> Array:
    w, rounding = fit.x[:-1], _rounding(model)
    # With this step, rounding in the weights costs no more than rounding in the moments.
    centred = jnp.abs(model.targets) + model.column_sizes()
    step = jnp.max(ratio(jnp.abs(w), centred))
    step = jnp.where(step > 0, step, 1)
    covariance = dataclasses.replace(model, penalty=dataclasses.replace(model.penalty, l2=0.0))
    sizes = solve_sizes(model)
    noise = jnp.finfo(w.dtype).eps * centred
    # Even a miss within rounding must be corrected once, to learn what it could be worth.
    delicate = _delicate(model, penalty, fit)
    affordable = max(len(model.matrix), gram_limit(model))

    def violation(candidate: FeasiblePoint) -> Array:
        return jnp.max(jnp.abs(candidate.miss) / scales)

    def involved(candidate: FeasiblePoint) -> Array:
        return (candidate.point != 0) | (jnp.abs(candidate.miss) > rounding * scales) | delicate

    def worth_correcting(candidate: FeasiblePoint) -> Array:
        now = violation(candidate)
        helps = (now > rounding) & (now < candidate.last_violation / 2)
        helps |= jnp.isinf(candidate.last_violation) & jnp.any(delicate)
        return (
            helps
            & (candidate.corrections < _MAX_CORRECTIONS)
            & (count(involved(candidate)) <= affordable)
        )

    def correct(old: FeasiblePoint) -> FeasiblePoint:
        def shift(columns: Columns) -> tuple[Array, Array]:
            wanted = columns.restrict_gradient(pad(old.miss))

            def shifted(corrector: Corrector) -> tuple[Array, Array]:
                # Where the targets lie on the boundary, the points off it drop out here.
                q = old.q * jnp.maximum(1 + columns.apply(corrector.solve(wanted)), 0)
                q /= jnp.sum(q)
                left = wanted - columns.adjoint(q - old.q)
                return q, corrector.length(left, columns.take(pad(noise)))

            return under_distribution(covariance, columns, old.q, shifted)

        q, length = on_columns(covariance, involved(old), LossHessian(old.q), sizes, shift)
        residual = model.targets - dot(q, model.matrix)
        point, slope = supporting(penalty, old.point, residual, step)
        return FeasiblePoint(
            q, point, slope, residual - slope, length, violation(old), old.corrections + 1
        )

    point, slope = supporting(penalty, w, -fit.gradient, step)
    never = jnp.full_like(step, jnp.inf)
    start = FeasiblePoint(
        fit.dual, point, slope, -fit.gradient - slope, 0 * step, never, jnp.int32(0)
    )
    end = jax.lax.while_loop(worth_correcting, correct, start)
    gap = jnp.sum(known_relative_entropy(end.q, fit.dual, jnp.log(ratio(end.q, fit.dual, 1))))
    gap += penalty.value(w) - penalty.value(end.point) - inner(end.slope, w - end.point)
    gap += inner(jnp.abs(end.miss), jnp.abs(w))
    gap += end.length * (end.length + jnp.sqrt(2 * jnp.abs(gap)))
    priced = (end.corrections > 0) | ~jnp.any(delicate)
    return jnp.where((violation(end) <= rounding) & priced, gap, jnp.inf)
