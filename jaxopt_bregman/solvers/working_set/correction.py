"""The Newton step that makes a dual point meet its equalities, and the price of what it leaves."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...convex.losses import LossHessian
from ...numerics.conjugate_gradients import conjugate_gradients
from ...numerics.whitening import Product, Whitening, hides_a_direction, whiten
from .columns import Columns
from .linear_model import LinearModel, pad
from .sizes import gram_limit

_DAMPING = 16  # In roundings, for conjugate gradients.
_MAX_STEPS = 1000  # Of conjugate gradients. The certificate checks the result, and is repeated.


class Corrector(NamedTuple):
    """For the Hessian H of loss and ridge on some columns.

    Attributes:
        solve: Applies H⁺.
        length: √(rᵀH⁺r), from a residual r and the sizes of its rounding errors. Half its square is
            what coefficients could gain from r. It is infinite where H⁺ cannot be told.
    """

    solve: Callable[[Array], Array]
    length: Callable[[Array, Array], Array]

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
        if model.tilt is not None:  # The curvature is then a distribution, with tails.
            doubtful = whitening.is_unsure(
                curvature.diagonal, lambda w: _whitened(model, columns, LossHessian(w))[0]
            )
        return cls(solve, lambda *r: jnp.where(doubtful, jnp.inf, whitening.length(*r)))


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
