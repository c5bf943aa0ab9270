"""What the derivative of a penalised linear model needs: its support, and an undamped solve."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from ...convex.losses import LossHessian
from ...numerics.matrices.queries import is_plain
from ...numerics.refinement import solve_by_products, solve_whitened
from ...numerics.whitening import whiten
from .columns import Columns, on_columns
from .linear_model import LinearModel
from .normal_equations import gram_limit

_DENSE_LIMIT = 1024  # Up to so many dense columns, one Hessian is cheap beside a solve.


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
    model: LinearModel, columns: Columns, curvature: LossHessian
) -> Callable[[Array], Array]:
    """Solve with the Hessian of loss and ridge on `columns`, to about 1%, or give NaN.

    Where columns are redundant, the solution is the shortest.
    """
    ridge = columns.penalty.l2 * columns.penalty.weights
    unit = jnp.sqrt(columns.inverse_curvature)

    def hessian(x: Array) -> Array:
        return columns.hessian(curvature, x) + ridge * x

    limit = max(gram_limit(model), _DENSE_LIMIT * is_plain(model.matrix))
    if columns.matrix.shape[1] > limit:
        return lambda rhs: solve_by_products(hessian, unit, (ridge == 0) | (unit == 0), rhs)
    gram = columns.gram(curvature) + jnp.diag(ridge)
    whitening, _ = whiten(gram, hessian, columns.movable)
    return lambda rhs: solve_whitened(whitening, hessian, unit, rhs)
