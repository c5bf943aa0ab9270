"""The standard deviations of the columns, without a copy of the matrix."""

import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.algebra import dot, root
from ...numerics.matrices.implicit import ImplicitMatrix
from ...numerics.matrices.queries import Matrix, row, squares_about, sum_over_rows


def deviations(matrix: Matrix, weights: Array, absorbs_shifts: bool) -> Array:
    """The weighted standard deviations, with no correction for the degrees of freedom.

    A constant column gets one, since its coefficient is zero under any penalty. But it gets zero,
    and so no penalty, if it has to serve as the intercept.
    """
    shares = weights / jnp.sum(weights)
    # Sums are taken about one of the rows, so that a large mean does not cancel.
    pivot = jax.lax.stop_gradient(row(matrix, jnp.argmax(weights)))
    if isinstance(matrix, ImplicitMatrix):
        moved, rest = matrix.recentred(pivot)
        shift = dot(shares, matrix) - pivot
        shift += jax.lax.stop_gradient(dot(shares, moved) - rest - shift)
        shift = jnp.where(squares_about(matrix, pivot, shares) == 0, 0, shift)
    else:
        shift = sum_over_rows(lambda rows, w: dot(w, rows - pivot[None]), matrix, shares)
    mean = pivot + shift
    rounding = shift - jax.lax.optimization_barrier(mean - pivot)
    spread = root(jnp.maximum(squares_about(matrix, mean, shares) - rounding**2, 0))
    return jnp.where((spread == 0) & (absorbs_shifts | (pivot == 0)), 1, spread)
