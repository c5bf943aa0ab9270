"""Linear systems in the Hessian of a penalised linear model, on a subset of its columns."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from ...convex.losses import LossHessian
from ...numerics.cholesky import cholesky_solver
from ...numerics.conjugate_gradients import conjugate_gradients
from ...numerics.matrices.implicit import ImplicitMatrix
from ...numerics.matrices.queries import copy_limit
from .columns import Columns
from .linear_model import LinearModel

# Rounds of refinement, which remove the bias of the damping wherever the Hessian is not singular.
_REFINEMENTS = 4
_BEST_EFFORT_STEPS = 1000  # Of conjugate gradients, for a certificate that the next round repeats.


def gram_limit(model: LinearModel) -> int:
    """The most columns whose Hessian is formed. On large data it is a sixteenth of the matrix."""
    return min(2048, max(512, math.isqrt(model.matrix.size) // 4))


def gram_sizes(model: LinearModel) -> list[int]:
    """Subset sizes for methods that form the Hessian. Each costs compile time, so they are few."""
    width, limit = model.matrix.shape[1], gram_limit(model)
    # Columns of an implicit matrix can be taken without a copy.
    room = width if isinstance(model.matrix, ImplicitMatrix) else copy_limit(model.matrix)
    sizes = [k for k in (64, 256, 1024) if k <= min(limit, room, width // 2)]
    return [*sizes, width] if width <= limit else sizes


def solve_sizes(model: LinearModel) -> list[int]:
    """Subset sizes for `hessian_solver`, which can take any number of columns."""
    return sorted({*gram_sizes(model), model.matrix.shape[1]})


def hessian_solver(
    model: LinearModel,
    columns: Columns,
    curvature: LossHessian,
    damping: float | None = None,
    *,
    best_effort: bool = False,
) -> Callable[[Array], Array]:
    """Solve with the Hessian of loss and ridge on `columns`: directly if it may be formed.

    An iterative solve that fails gives NaN, unless the caller checks a `best_effort` itself.
    """
    if damping is None:
        # Where columns repeat, the error along the null space is rounding over damping.
        damping = float(jnp.finfo(model.matrix.dtype).eps) ** (2 / 3)
    ridge = columns.penalty.l2 * columns.penalty.weights

    def hessian(x: Array) -> Array:
        return columns.hessian(curvature, x) + ridge * x

    if columns.matrix.shape[1] > gram_limit(model):
        # Conjugate gradients on the system scaled to a unit diagonal.
        unit = jnp.sqrt(columns.inverse_curvature)
        tol = float(jnp.finfo(unit.dtype).eps) ** 0.75

        def damped(u: Array) -> Array:
            return unit * hessian(unit * u) + damping * u

        def iterate(rhs: Array) -> Array:
            steps = _BEST_EFFORT_STEPS if best_effort else None
            found = conjugate_gradients(damped, unit * rhs, tol=tol, max_steps=steps)
            return unit * (found.x if best_effort else found.or_nan())

        return iterate

    solve = cholesky_solver(columns.gram(curvature) + jnp.diag(ridge), columns.movable, damping)
    return lambda rhs: jax.lax.fori_loop(
        0, _REFINEMENTS, lambda _, x: x + solve(rhs - hessian(x)), jnp.zeros_like(rhs)
    )
