"""Linear systems with a large definite block and a narrow border."""

import functools
import itertools

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import lu_factor, lu_solve

from ....numerics.algebra import dot
from ....numerics.cholesky import cholesky_solver
from .system import Solve

_ALWAYS_DIRECT = 128  # The direct form is the more accurate, and up to this size costs nothing.
_STRIP = 125  # The fewest rows whose product with the rest still runs at full speed.
_MAX_STRIPS = 5


def _lower_gram(factor: Array) -> Array:
    """factor·factorᵀ, right only on and below the diagonal. XLA has no symmetric product."""
    rows = len(factor)
    strips = min(max(rows // _STRIP, 1), _MAX_STRIPS)
    edges = itertools.pairwise(rows * k // strips for k in range(strips + 1))
    return jnp.concatenate(
        [jnp.pad(dot(factor[a:b], factor[:b].T), ((0, 0), (0, rows - b))) for a, b in edges]
    )


def gram_solver(diagonal: Array, factor: Array) -> Solve:
    """Solve with diag(diagonal) + factor·factorᵀ, through the shorter side of `factor`."""
    (rows, columns), eps = factor.shape, float(jnp.finfo(factor.dtype).eps)
    if rows <= max(2 * columns, _ALWAYS_DIRECT):
        matrix = _lower_gram(factor) + jnp.diag(diagonal)
        return cholesky_solver(matrix, jnp.ones(rows, bool), eps)

    # Woodbury's identity divides by the diagonal, and loses as many digits as that is small.
    diagonal = jnp.maximum(diagonal, eps**0.6 * dot(factor**2, jnp.ones_like(factor[0])))
    small = dot(factor.T, factor / diagonal[:, None]) + jnp.eye(columns, dtype=factor.dtype)
    solve_small = cholesky_solver(small, jnp.ones(columns, bool), eps)

    def roughly(rhs: Array) -> Array:
        return (rhs - dot(factor, solve_small(dot(rhs / diagonal, factor)))) / diagonal

    def solve(rhs: Array) -> Array:
        x = roughly(rhs)
        return x + roughly(rhs - diagonal * x - dot(factor, dot(x, factor)))

    return solve


def bordered(solve: Solve, right: Array, below: Array, corner: Array) -> Solve:
    """Solve with [[A, rightᵀ], [below, corner]], given `solve` for A."""
    images = jax.vmap(solve)(right)
    schur = corner - dot(below, images.T)
    size = jnp.abs(jnp.diagonal(schur))
    unit = jax.lax.rsqrt(jnp.where(size > 0, size, 1))
    solve_corner = _square_solver(unit[:, None] * schur * unit[None])

    def solve_all(rhs: Array) -> Array:
        top = solve(rhs[: right.shape[1]])
        bottom = unit * solve_corner(unit * (rhs[right.shape[1] :] - dot(below, top)))
        return jnp.concatenate([top - dot(bottom, images), bottom])

    return solve_all


def _square_solver(matrix: Array) -> Solve:
    """For one or two unknowns by Cramer's rule, which is then as accurate as elimination."""
    if len(matrix) == 1:
        return lambda rhs: rhs / matrix[0]
    if len(matrix) == 2:
        (a, b), (c, d) = matrix
        return lambda r: jnp.stack([d * r[0] - b * r[1], a * r[1] - c * r[0]]) / (a * d - b * c)
    return functools.partial(lu_solve, lu_factor(matrix))
