"""Linear systems in the Hessian of a penalised linear model, on a subset of its columns."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import cho_solve
from jax.scipy.sparse.linalg import cg

from .algebra import ratio
from .columns import Columns
from .linear_model import LinearModel
from .losses import LossHessian
from .matrices.implicit import ImplicitMatrix
from .matrices.queries import copy_limit

# Rounds of refinement, which remove the bias of the damping wherever the Hessian is not singular.
_REFINEMENTS = 4
_MAX_CG_STEPS = 1000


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


def cholesky_solver(hessian: Array, active: Array, damping: float) -> Callable[[Array], Array]:
    """Factor the `active` block, scaled to a unit diagonal, plus `damping` times the identity.

    Only the lower triangle is read. The damping is raised until the factorisation succeeds. Other
    entries of a solution are zero.
    """
    unit = jnp.where(active, jnp.sqrt(ratio(1, jnp.diagonal(hessian))), 0)
    scaled = unit[:, None] * hessian * unit[None]

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        shift = jnp.diag(jnp.where(unit > 0, carry[1], 1))
        return jax.lax.linalg.cholesky(scaled + shift, symmetrize_input=False), 16 * carry[1]

    start = jnp.full_like(scaled, jnp.nan), jnp.asarray(damping, scaled.dtype)
    factor, _ = jax.lax.while_loop(lambda c: jnp.isnan(c[0][-1, -1]) & (c[1] < 1), attempt, start)
    return lambda rhs: unit * cho_solve((factor, True), unit * rhs)


def hessian_solver(
    model: LinearModel, columns: Columns, curvature: LossHessian, damping: float | None = None
) -> Callable[[Array], Array]:
    """Solve with the Hessian of loss and ridge on `columns`: directly if it may be formed."""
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

        return lambda rhs: unit * cg(damped, unit * rhs, tol=tol, maxiter=_MAX_CG_STEPS)[0]

    solve = cholesky_solver(columns.gram(curvature) + jnp.diag(ridge), columns.movable, damping)
    return lambda rhs: jax.lax.fori_loop(
        0, _REFINEMENTS, lambda _, x: x + solve(rhs - hessian(x)), jnp.zeros_like(rhs)
    )
