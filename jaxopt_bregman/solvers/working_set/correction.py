"""The Newton step that makes a dual point meet its equalities, and the price of what it leaves."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...convex.losses import LossHessian
from ...core.control_flow import select
from ...numerics.cholesky import cholesky_solver
from ...numerics.conjugate_gradients import conjugate_gradients
from ...numerics.whitening import Product, Whitening, hides_a_direction, whiten
from .columns import Columns
from .linear_model import LinearModel, pad
from .sizes import gram_limit

_DAMPING = 16  # In roundings.
_MAX_STEPS = 1000  # Of conjugate gradients. The certificate checks the result, and is repeated.


class Corrector(NamedTuple):
    """For the Hessian H of loss and ridge on some columns.

    Attributes:
        solve: Applies H⁺.
        length: √(rᵀH⁺r), from a residual r and the sizes of its rounding errors. Half its square is
            what coefficients could gain from r. It is infinite where H⁺ cannot be told.
        whitening: That of H, if it was formed.
    """

    solve: Callable[[Array], Array]
    length: Callable[[Array, Array], Array]
    whitening: Whitening | None = None

    @classmethod
    def of(cls, model: LinearModel, columns: Columns, curvature: LossHessian) -> "Corrector":
        """By a factorisation if H may be formed, and otherwise by conjugate gradients."""
        ridge = jnp.asarray(columns.penalty.l2 * columns.penalty.weights)

        def hessian(x: Array) -> Array:
            return columns.hessian(curvature, x) + ridge * x

        if columns.matrix.shape[1] > gram_limit(model):
            unit = jnp.sqrt(columns.inverse_curvature)
            solve = _iterative_solver(hessian, unit)
            hides = hides_a_direction(hessian, solve, unit)
            return cls(solve, lambda *_: jnp.where(hides, jnp.inf, jnp.zeros((), ridge.dtype)))

        whitening, solve = _whitened(model, columns, curvature)
        doubtful = whitening.doubtful
        return cls(solve, lambda *r: jnp.where(doubtful, jnp.inf, whitening.length(*r)), whitening)


def damped_solver(model: LinearModel, columns: Columns, curvature: LossHessian) -> Product:
    """Solves roughly with the loss's Hessian, for a caller that checks the result itself."""
    unit = jnp.sqrt(columns.inverse_curvature)
    if columns.matrix.shape[1] > gram_limit(model):
        return _iterative_solver(lambda x: columns.hessian(curvature, x), unit)
    damping = _DAMPING * float(jnp.finfo(unit.dtype).eps)
    return cholesky_solver(columns.gram(curvature), columns.movable, damping)


def under_distribution(
    model: LinearModel,
    columns: Columns,
    q: Array,
    correct: Callable[[Corrector], tuple[Array, Array]],
) -> tuple[Array, Array]:
    """The point and the length that `correct` finds with the covariance of the distribution q.

    Columns can look redundant only because they differ in the tails of q. Even weights then show
    fewer redundant directions, and the length is infinite. That test is a second trip of the same
    loop, so that the whitening is compiled once.
    """
    if columns.matrix.shape[1] > gram_limit(model):
        return correct(Corrector.of(model, columns, LossHessian(q)))

    def trip(old: _Trip) -> _Trip:
        weights = jnp.where(old.is_first, q, (q > 0).astype(q.dtype))
        corrector = Corrector.of(model, columns, LossHessian(weights))
        assert corrector.whitening is not None
        nullity, no = corrector.whitening.nullity, jnp.bool_(False)
        first = _Trip(*correct(corrector), nullity, no, corrector.whitening.may_blame(q))
        second = old._replace(length=jnp.where(nullity < old.nullity, jnp.inf, old.length), due=no)
        return select(old.is_first, first, second)

    start = _Trip(q, jnp.zeros((), q.dtype), jnp.int32(0), jnp.bool_(True), jnp.bool_(True))
    return jax.lax.while_loop(lambda now: now.due, trip, start)[:2]


class _Trip(NamedTuple):
    point: Array
    length: Array
    nullity: Array
    is_first: Array
    due: Array


def _iterative_solver(hessian: Product, unit: Array) -> Product:
    """Damped conjugate gradients, on the system that `unit` scales to a unit diagonal."""
    eps = float(jnp.finfo(unit.dtype).eps)

    def damped(u: Array) -> Array:
        return unit * hessian(unit * u) + _DAMPING * eps * u

    def solve(rhs: Array) -> Array:
        return unit * conjugate_gradients(damped, unit * rhs, tol=eps**0.75, max_steps=_MAX_STEPS).x

    return solve


def _whitened(
    model: LinearModel, columns: Columns, curvature: LossHessian
) -> tuple[Whitening, Callable[[Array], Array]]:
    ridge = columns.penalty.l2 * columns.penalty.weights
    means = jnp.abs(pad(columns.centre) + columns.take(pad(model.column_origins)))
    return whiten(
        columns.gram(curvature) + jnp.diag(ridge),
        lambda x: columns.hessian(curvature, x) + ridge * x,
        columns.movable,
        means * jnp.sqrt(jnp.sum(curvature.diagonal)),
    )
