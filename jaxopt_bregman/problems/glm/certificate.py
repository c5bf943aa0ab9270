"""The duality gap of a penalised linear model.

For any θ orthogonal to the unpenalised columns and the intercept's, the error is at most

    [loss(z) + loss*(θ) − ⟨θ, z⟩] + [penalty(w) + penalty*(−Xᵀθ) + ⟨Xᵀθ, w⟩].

θ starts as the loss's gradient at the prediction z, is corrected to meet the equalities, and is
shrunk until penalty* is finite. θ = 0 always qualifies, so the gap is always finite.

Rounding leaves a residual r of the equalities, which adds ⟨r, w − w*⟩. With H the Hessian, that is
at most √(rᵀH⁺r)·√(2·error): large if the columns are nearly dependent, however small r is.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...convex.penalties import ElasticNet
from ...core.certificate import Finding, resolvable
from ...core.control_flow import select, when
from ...numerics import probing
from ...numerics.algebra import dot, inner
from ...numerics.matrices.queries import magnitudes
from ...solvers.working_set.columns import Columns, on_columns
from ...solvers.working_set.correction import Corrector
from ...solvers.working_set.linear_model import Fit, LinearModel, pad
from ...solvers.working_set.sizes import solve_sizes

_PERFECT = 1e-6  # A fit that leaves less than this share of the null deviance is judged as if not.
_WOBBLES = 64  # A gradient within so many of its roundings is as small as steps can make it.
_DEVIATIONS = 4  # The errors of the samples are independent, and their sum stays within so many.


class _Dual(NamedTuple):
    theta: Array
    shift: Array | None  # θ is the loss's gradient plus its Hessian times this.
    gradient: Array
    leak: Array  # |⟨r, w⟩|.
    length: Array  # √(rᵀH⁺r).
    unbounded: Array


def least_scale(model: LinearModel) -> Array:
    """The scale of a perfect fit: a trace of the null deviance, and what rounding leaves."""
    z = model.null_fit().prediction
    eps = jnp.finfo(z.dtype).eps
    rounding = inner(model.loss.hessian(z).diagonal, (eps * z) ** 2 + _mean_rounding(model) ** 2)
    # Rounding costs about eps·√(deviance·null deviance/samples), which must stay a small share.
    share = _PERFECT + eps**0.5 / model.num_predictions
    return share * model.loss.deviance(z) + resolvable(rounding)


def _mean_rounding(model: LinearModel) -> Array:
    """The rounding of a predicted mean, as a change in the prediction. A link function has some."""
    eps, z = jnp.finfo(model.matrix.dtype).eps, jnp.zeros((1, 1), model.matrix.dtype)
    return eps * jnp.max(model.loss.mean(z))


def examine_fit(model: LinearModel, fit: Fit, lean: bool = False) -> Finding:
    """Certify a fit. This needs no further product unless some column is unpenalised, or nearly.

    Then a `lean` finding is deferred.
    """
    loss, coef, eps = model.loss, fit.x[:-1], jnp.finfo(fit.x.dtype).eps
    penalty = model.penalty.seen_from(coef, fit.gradient)
    value, scale = model.objective(fit), model.scale(fit)
    first, second, wobble = _rounding(model, fit)
    faint, needed = _faint(penalty, fit, wobble, scale)
    zero = jnp.zeros_like(value)
    plain = _Dual(fit.dual, jnp.zeros_like(fit.dual), fit.gradient, zero, zero, jnp.bool_(False))
    unmet = jnp.any(penalty.free & ~model.balanced)

    def corrected() -> _Dual:
        dual = _respect(model, fit, penalty, penalty.free | (faint & needed))
        return select(jnp.isfinite(dual.length) | unmet, dual, plain)

    if lean:
        dual = plain._replace(shift=None, length=jnp.where(unmet, jnp.inf, zero))
    else:
        dual = when(unmet | needed, corrected, plain)

    # Shrinking θ by s costs the loss about (1 − s)²·scale, so only the likelier s is worked out.
    s = penalty.dual_scale(dual.gradient)
    shrunk, whole = (penalty.fenchel_gap(coef, x * dual.gradient) for x in (s, 1))
    s, gap = select(whole <= shrunk + (1 - s) ** 2 * scale, (jnp.ones_like(s), whole), (s, shrunk))
    gap += model.loss_gap(fit, dual.theta, dual.shift, s) + s * dual.leak
    gap += s * dual.length * (s * dual.length + jnp.sqrt(2 * jnp.abs(gap)))
    gap = jnp.fmin(gap, scale)  # That is the gap of θ = 0.
    # A NaN or an infinity anywhere in the matrix reaches the gradient, and must not be lost.
    gap = jnp.where(jnp.all(jnp.isfinite(fit.gradient)), jnp.abs(gap), jnp.nan)
    gap += jnp.where(gap < jnp.inf, 2 * jnp.sqrt(gap) * jnp.sqrt(second), 0)  # The cross term.
    noise = jnp.maximum(first - eps * jnp.abs(value), 0) + second
    # A loss that overflows at a finite prediction blames the point, and the next may be better.
    overshot = jnp.all(jnp.isfinite(fit.prediction)) & ~jnp.all(jnp.isfinite(fit.dual))
    gap = jnp.where(overshot & (value == jnp.inf), jnp.inf, gap)

    def found(*bounds: Array) -> Finding:
        finding = Finding.of(*bounds, scale=scale, unbounded=dual.unbounded, noise=noise)
        return finding._replace(deferred=lean and unmet | needed)

    if not penalty.constrained:
        return found(value, gap)

    # A point outside the constraints can be better than the optimum; a copy inside them cannot.
    inside = model.padded_penalty().into_domain(fit.x)

    def shrinking_cost() -> Array:
        return loss.value(model.predict(inside)) + jnp.sum(penalty.terms(inside[:-1])) - value

    outside = penalty.violation(coef)
    gap = jnp.maximum(gap, when(outside > 8 * eps, shrinking_cost, zero))
    return found(value, gap, outside)


def _rounding(model: LinearModel, fit: Fit) -> tuple[Array, Array, Array]:
    """What rounding does to the value in first and in second order, and to each gradient."""
    coef, eps, sizes = fit.x[:-1], jnp.finfo(fit.x.dtype).eps, model.column_sizes()
    curvature = model.loss.hessian(fit.prediction).diagonal
    # The terms of a prediction can be far larger than it is.
    terms = jnp.linalg.norm(pad(coef * sizes, fit.x[-1]))
    errors = jnp.where(curvature > 0, eps / 2 * (jnp.abs(fit.prediction) + terms), 0)
    first = _DEVIATIONS * probing.length(fit.dual * errors)
    first += model.imbalance(fit)
    second = inner(curvature, (errors + model.intercept_rounding(fit.x)) ** 2) / 2
    return first, second, sizes * (eps * jnp.sum(jnp.abs(fit.dual)) + inner(curvature, errors))


def _faint(penalty: ElasticNet, fit: Fit, wobble: Array, scale: Array) -> tuple[Array, Array]:
    """The columns whose penalty drowns in the `wobble` of their gradient, and whether it does now.

    No float gives such a column the gradient that its penalty asks for. It gets an equality, like
    an unpenalised one, since the penalty lies above its tangent.
    """
    coef, eps = fit.x[:-1], float(jnp.finfo(fit.x.dtype).eps)
    if penalty.radius is not None:
        return jnp.zeros(coef.shape, bool), jnp.bool_(False)
    threshold, ridge = penalty.l1 * penalty.weights, penalty.l2 * penalty.weights

    def costs(miss: Array, share: float) -> Array:
        kinked = (miss > share**0.5 * threshold) | (miss * jnp.abs(coef) > share * scale)
        return kinked & (miss > jnp.sqrt(share * scale) * jnp.sqrt(ridge))

    (lower, upper), pull = penalty.limits, penalty.dual_lengths(penalty.unblocked(fit.gradient))
    moving = jnp.where(
        penalty.lengths(coef) == 0, pull > threshold, (coef > lower) & (coef < upper)
    )
    faint = moving & (threshold + ridge > 0) & costs(wobble, eps**0.75)
    miss = jnp.where(faint, jnp.abs(fit.gradient + _slope(penalty, fit)), 0)
    # The correction costs a Hessian, so it waits until steps can do no more.
    return faint, jnp.any(costs(miss, eps**0.7)) & jnp.all(miss <= _WOBBLES * wobble)


def _slope(penalty: ElasticNet, fit: Fit) -> Array:
    """A subgradient of the penalty: at zero, the end that the gradient pulls towards."""
    coef = fit.x[:-1]
    return penalty.weights * (penalty.l1 * penalty.signs(coef, fit.gradient) + penalty.l2 * coef)


def _respect(model: LinearModel, fit: Fit, penalty: ElasticNet, loose: Array) -> _Dual:
    """Correct θ by the change that a Newton step on the `loose` columns would make in it."""
    loss, slope = model.loss, pad(_slope(penalty, fit))
    theta, curvature = loss.gradient(fit.prediction), loss.hessian(fit.prediction)
    eps = float(jnp.finfo(theta.dtype).eps)

    x, independent = model.without_redundancy(fit.x, penalty.free)
    independent |= loose & ~penalty.free

    def correct(columns: Columns) -> tuple[Array, ...]:
        corrector = Corrector.of(model, columns, curvature)
        step = -corrector.solve(columns.adjoint(theta) + columns.restrict_gradient(slope))
        shift = columns.apply(step)
        corrected = theta + curvature.times(shift)
        wanted = -columns.take(slope) - columns.penalty.l2 * columns.penalty.weights * step

        # The equalities must hold as well as a sum over the samples can be computed at all.
        size = jnp.abs(theta) + jnp.abs(corrected)
        rounding = eps * pad(magnitudes(size, columns.matrix), jnp.sum(size))
        if model.absorbs_shifts and not model.has_intercept:
            # No step corrects the rounding in the sum of θ, and centring passes it on.
            rounding += pad(jnp.abs(columns.centre)) * rounding[-1]
        residual = pad(dot(corrected, columns.matrix), jnp.sum(corrected)) - wanted
        binding = pad(columns.indices < columns.width, model.has_intercept)
        roundings = 8 + model.num_predictions**0.5 / 2
        holds = jnp.all(~binding | (jnp.abs(residual) <= roundings * rounding))
        # Staying well inside the domain also proves that the optimum is attained.
        holds &= loss.stays_inside(fit.prediction, shift)
        length = corrector.length(columns.centred_gradient(residual), rounding / 4)

        def escapes(direction: Array, ray: Array) -> Array:
            return columns.penalty.recedes(direction) & _escapes(loss.gains(ray))

        own = columns.restrict(x)
        unbounded = escapes(step, shift) | escapes(own, columns.apply(own))
        length = jnp.where(holds, length, jnp.inf)
        return jnp.where(holds, corrected, 0), shift, columns.put(wanted)[:-1], length, unbounded

    sizes = solve_sizes(model)
    # Few columns are unpenalised, or all of them.
    corrected, shift, wanted, length, unbounded = on_columns(
        model, independent, curvature, sorted({sizes[0], sizes[-1]}), correct
    )
    gradient = dot(corrected, model.matrix)
    leaks = jnp.where(loose, gradient - wanted, 0) * fit.x[:-1]
    # Along a direction that the loss does not see, a penalised coefficient can fall to zero.
    leak = jnp.abs(jnp.sum(leaks)) + jnp.sum(jnp.where(penalty.free, 0, jnp.abs(leaks)))
    unbounded &= jnp.all(loose == penalty.free)
    return _Dual(corrected, shift, jnp.where(loose, wanted, gradient), leak, length, unbounded)


def _escapes(gain: Array) -> Array:
    """Whether a ray with these gains lowers some losses for ever and raises none."""
    # Samples off the ray move by the error of a linear solve, which is well above rounding.
    noise = jnp.finfo(gain.dtype).eps ** (2 / 3) * jnp.max(gain)
    return (jnp.max(gain) > 0.5) & (jnp.min(gain) >= -noise)
