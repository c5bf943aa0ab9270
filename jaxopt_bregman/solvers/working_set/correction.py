"""The Newton step that makes a dual point meet its equalities, and the price of what it leaves."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...convex.losses import LossHessian
from ...numerics.whitening import Whitening, hides_a_direction, whiten
from .columns import Columns
from .linear_model import LinearModel, pad
from .normal_equations import gram_limit, hessian_solver

_DAMPING = 16  # In roundings, for conjugate gradients.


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
            damping = _DAMPING * float(jnp.finfo(ridge.dtype).eps)
            solve = hessian_solver(model, columns, curvature, damping, best_effort=True)
            hides = hides_a_direction(hessian, solve, jnp.sqrt(columns.inverse_curvature))
            return cls(solve, lambda *_: jnp.where(hides, jnp.inf, jnp.zeros((), ridge.dtype)))

        whitening, solve = _whitened(model, columns, curvature)
        doubtful = whitening.doubtful
        if model.tilt is not None:  # The curvature is then a distribution, with tails.
            doubtful = whitening.is_unsure(
                curvature.diagonal, lambda w: _whitened(model, columns, LossHessian(w))[0]
            )
        return cls(solve, lambda *r: jnp.where(doubtful, jnp.inf, whitening.length(*r)))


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
