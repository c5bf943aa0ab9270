"""What the derivative of a penalised linear model needs: its support, and an undamped solve."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...convex.group_net import GroupNet
from ...convex.losses import LossHessian
from ...convex.penalties import ElasticNet
from ...core.control_flow import when
from ...numerics.algebra import inner, ratio
from ...numerics.conjugate_gradients import conjugate_gradients
from ...numerics.matrices.queries import is_plain
from ...numerics.probing import length
from ...numerics.refinement import or_nan, refined, shortest_inverse, solve_by_products
from ...numerics.whitening import Product, whiten
from .columns import Columns, on_columns
from .linear_model import LinearModel, pad
from .sizes import gram_limit

_DENSE_LIMIT = 1024  # Up to so many dense columns, one Hessian is cheap beside a solve.
_DOUBT = 0.005  # The share of a derivative that one sample of the rounding may make up.
_ROUGH = 1e-3  # The relative residual of the solves that only estimate an error.


def coordinate_curvatures(model: LinearModel, curvature: LossHessian) -> Array:
    """The Hessian's diagonal, with the intercept eliminated. It is zero for a constant column."""
    width = model.matrix.shape[1]
    inverse = on_columns(
        model, jnp.ones(width, bool), curvature, [width], lambda c: c.inverse_curvature[:-1]
    )
    return jnp.where(inverse > 0, 1 / inverse, 0)


def in_support(coef: Array, slope: Array, threshold: Array, curvatures: Array) -> Array:
    """The non-zeros of an approximate solution, which need not have exact zeros.

    A coefficient counts as zero if minimising over it alone would take it there. `slope` is the
    gradient of the smooth part. The test does not depend on the units of the columns.
    """
    slack = threshold + jnp.sign(coef) * slope
    return (threshold == 0) | ((coef != 0) & (curvatures * jnp.abs(coef) > slack))


def exact_solver(
    model: LinearModel, columns: Columns, curvature: LossHessian, coef: Array, residual: Array
) -> Product:
    """Solve with the Hessian of loss and penalty on `columns`, to about 1%, or give NaN.

    Where columns are redundant, the solution is the shortest. `residual` is what `coef` leaves of
    the optimality conditions. Both have an entry for each of the model's columns.
    """
    ridge = columns.penalty.l2 * jnp.asarray(columns.penalty.weights)
    unit, own = jnp.sqrt(columns.inverse_curvature), columns.take(pad(coef))
    known = _ridge_weights(columns.penalty), own, columns.take(pad(residual))
    groups = columns.penalty if isinstance(columns.penalty, GroupNet) else None

    def bend(x: Array) -> Array:
        return ridge * x + (0 if groups is None else jnp.where(unit > 0, groups.bend(own, x), 0))

    def hessian(x: Array) -> Array:
        return columns.hessian(curvature, x) + bend(x)

    if columns.matrix.shape[1] <= max(gram_limit(model), _DENSE_LIMIT * is_plain(model.matrix)):

        def exact(x: Array) -> Array:
            return columns.exact_hessian(curvature, x) + bend(x)

        bends = jnp.diag(ridge) if groups is None else jax.vmap(bend)(jnp.diag(jnp.sign(unit)))
        whitening, _ = whiten(columns.gram(curvature) + bends, exact, columns.movable)
        inverse = shortest_inverse(whitening, unit)
        doubt = _undetermined(inverse, unit, *known)
        return lambda rhs: _unless_along(
            doubt, unit, or_nan(*refined(inverse, exact, rhs), unit, ~whitening.doubtful)
        )

    def roughly(rhs: Array) -> Array:
        found = conjugate_gradients(lambda u: unit * hessian(unit * u), unit * rhs, tol=_ROUGH)
        return unit * found.x

    # This takes three more solves, so it is kept for a ridge too faint to rule the trouble out.
    held = jnp.min(jnp.where(columns.movable, ridge * unit**2, 1)[:-1])
    faint = (held > 0) & (held < _weak(unit))
    doubt = when(faint, lambda: _undetermined(roughly, unit, *known), jnp.zeros_like(unit))
    return lambda rhs: _unless_along(doubt, unit, solve_by_products(hessian, unit, ridge == 0, rhs))


def _ridge_weights(penalty: ElasticNet) -> Array:
    """What the ridge is a multiple of."""
    weights, l2 = jnp.asarray(penalty.weights), jnp.asarray(penalty.l2)
    return weights * ratio(l2, jnp.max(l2), 1) if l2.ndim else weights


def _undetermined(
    inverse: Product, unit: Array, weights: Array, coef: Array, residual: Array
) -> Array:
    """A functional that reads off the part of a derivative that is rounding, or zero if none is.

    A Newton step δ = H⁻¹·residual estimates the error of `coef`. The derivative in l2 is −H⁻¹·coef,
    so it divides δ by the curvature once more. That can swamp it where a faint ridge is all that
    holds the coefficients, as with a full set of dummies. Predictions do not see such a direction.
    """

    # Duplicated columns have equal residuals, which hide how their coefficients were rounded.
    draws = np.random.default_rng(0).normal(size=len(coef)).astype(coef.dtype)
    rounding = jnp.finfo(coef.dtype).eps * coef * draws

    def solve(last: Array, k: Array) -> tuple[Array, Array]:
        rhs = jax.lax.select_n(k, weights * coef, residual, weights * (unit * last + rounding))
        x = ratio(inverse(rhs), unit)
        return x, x

    # As a loop, the solver is compiled once.
    _, found = jax.lax.scan(solve, jnp.zeros_like(unit), jnp.arange(3, dtype=jnp.int32))
    metric = weights * unit**2  # The ridge's, in which the answer has no part along redundancy.
    slope, amplified = length(found[0]), length(found[2])
    error = length(metric * found[1] + weights * unit * rounding)
    swamped = ~(amplified <= jnp.maximum(_DOUBT * slope, error / _weak(unit)))
    direction = ratio(found[2], amplified)
    return jnp.where(swamped, metric * direction / inner(metric * direction, direction), 0)


def _unless_along(doubt: Array, unit: Array, x: Array) -> Array:
    own = ratio(x, unit)
    return jnp.where(jnp.abs(inner(doubt, own)) <= _DOUBT * length(own), x, jnp.nan)


def _weak(like: Array) -> float:
    """A curvature, relative to the diagonal, above which rounding does no harm."""
    return float(jnp.finfo(like.dtype).eps) ** 0.4
