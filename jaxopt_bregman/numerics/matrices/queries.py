"""What methods ask of a matrix beyond its products, in the way that suits each kind.

A plain array is read in blocks and indexed. One that is spread over devices is not, since XLA would
gather it first.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from ...core.arrays import as_float
from ...core.checks import Check, finite
from ...core.devices import is_at_hand, numpy_if_at_hand, summary_of
from ...core.meshes import device_count, is_spread
from ..algebra import count, dot, ratio
from ..tuning import block_length, tuning
from .implicit import ImplicitMatrix
from .sparse import SparseMatrix, as_sparse, is_sparse

Matrix: TypeAlias = Any
"""An array with two axes, or an `ImplicitMatrix`."""

# A matrix with at most this many entries fits in cache, and copies of it cost no notable memory.
SMALL = 2**18
_NEGLIGIBLE = 2**12  # Gathering so few entries costs no more than any other message.
_PRODUCTS_AT_ONCE = 8
_BLURRED = 100  # Roundings.
_SAMPLED_ROWS = 64  # They show the size of a column, without a pass over the matrix.


def as_matrix(name: str, value: Any, dtype: DTypeLike | None = None) -> Matrix:
    """Like `as_float`, but a sparse matrix stays one."""
    return as_sparse(name, value, dtype) if is_sparse(value) else as_float(name, value, dtype)


def is_plain(matrix: Matrix) -> bool:
    """Whether it is an array that may be sliced at will."""
    if isinstance(matrix, ImplicitMatrix):
        return False
    return matrix.size <= _NEGLIGIBLE or device_count(matrix) == 1


def forms_gram(matrix: Matrix) -> bool:
    """Whether it is an implicit matrix with a `gram` that is cheaper than its products."""
    return isinstance(matrix, ImplicitMatrix) and matrix.forms_gram


def finite_entries(name: str, matrix: Matrix) -> Check:
    """Require that there is no NaN and no infinity."""
    if not isinstance(matrix, SparseMatrix):
        return finite(name, matrix)
    rows = matrix.rows

    def explain() -> str:
        chunk, slot = np.argwhere(~np.isfinite(rows.values))[0]
        entry, where = rows.values[chunk, slot], f"{rows.owners[chunk]}, {rows.places[chunk, slot]}"
        return (
            f"{name} must be finite, but {name}[{where}] is {'NaN' if np.isnan(entry) else entry}."
        )

    return Check(jnp.all(jnp.isfinite(rows.values)), explain)


def sum_over_rows(
    term: Callable[[Matrix, Array], Array],
    matrix: Matrix,
    weights: Array,
    min_rows: int = 1,
    axis: int = 0,
) -> Array:
    """`term(matrix, weights)` for a term that is a weighted sum over rows, taken block by block.

    XLA would hold a temporary as large as the matrix, which is also ten times slower. With
    `axis=1` the sum is over columns.
    """
    rows = matrix.shape[axis]
    size = max(min_rows, tuning().row_block // matrix.shape[1 - axis])
    if 2 * size >= rows or not is_plain(matrix):
        return term(matrix, weights)
    size = block_length(rows, size)

    def add(index: Array, total: Array) -> Array:
        # The last block is moved up to fit, and the rows it shares with the one before count zero.
        start = jnp.minimum(index * size, rows - size)
        block = jax.lax.dynamic_slice_in_dim(matrix, start, size, axis)
        w = jax.lax.dynamic_slice_in_dim(weights, start, size)
        fresh = start + jnp.arange(size, dtype=start.dtype) >= index * size
        return total + term(block, jnp.where(jnp.expand_dims(fresh, range(1, w.ndim)), w, 0))

    zero = jnp.zeros_like(jax.eval_shape(term, matrix, weights))
    return jax.lax.fori_loop(0, -(-rows // size), add, zero)


def magnitudes(weights: Array, matrix: Matrix) -> Array:
    """weights·|matrix|."""
    return sum_over_rows(lambda rows, w: dot(w, abs(rows)), matrix, weights)


def column_sizes(matrix: Matrix, weights: Array, length: Array | None = None) -> Array:
    """About the weighted mean magnitude in each column. Rows from `length` on are padding."""
    if is_plain(matrix):
        matrix, weights = _sampled_rows(matrix, length), _sampled_rows(weights, length, fill=0)
    return ratio(magnitudes(weights, matrix), jnp.sum(weights))


def typical_sizes(matrix: Matrix) -> np.ndarray:
    """Roughly the magnitude in each column of a concrete matrix, in NumPy.

    It is NaN where that would mean gathering the matrix from several devices.
    """
    sparse = isinstance(matrix, SparseMatrix)
    values = matrix.columns.values if sparse else matrix
    if is_spread([values]):
        return np.full(matrix.shape[1], np.nan)
    if not sparse:
        return summary_of(_sampled_sizes, matrix)
    firsts, width = abs(numpy_if_at_hand(values)[:, 0]), matrix.shape[1]
    if is_at_hand(values):
        sums = np.bincount(np.asarray(matrix.columns.owners), firsts, width)
    else:
        sums = np.asarray(jnp.bincount(matrix.columns.owners, firsts, length=width))
    return sums * (values.shape[1] / len(matrix))


def _sampled_sizes(matrix: Any) -> Any:
    return abs(matrix[:: -(-len(matrix) // _SAMPLED_ROWS)]).mean(axis=0)


def origin_of(values: Array, length: Array | None = None) -> Array:
    """The first row where the rows stay close to it, as years do, and zero elsewhere.

    Subtracting it is exact for the rows that are that close, and keeps sums from cancelling. Rows
    from `length` on are padding.
    """
    rows = jax.lax.stop_gradient(_sampled_rows(values, length))
    close = jnp.all(jnp.abs(rows - rows[:1]) < jnp.abs(rows[:1]) / 2, axis=0)
    return jnp.where(close, rows[0], 0)


def balanced_product(weights: Array, matrix: Matrix) -> Array:
    """weights·matrix for weights that sum to zero, without the rounding of large column means."""
    sizes = jnp.abs(weights)
    centre = jax.lax.stop_gradient(dot(ratio(sizes, jnp.sum(sizes)), matrix))
    if isinstance(matrix, ImplicitMatrix):
        return dot(weights, matrix.recentred(centre)[0])
    return sum_over_rows(lambda rows, w: dot(w, rows - centre[None]), matrix, weights)


def blurred(matrix: Matrix, axis: int) -> Array:
    """The lines along `axis` that differ from a constant, but only in their last digits.

    Time stamps do in float32. Beside a constant line such a one looks redundant, and is not.
    """
    if isinstance(matrix, SparseMatrix):
        chunks = matrix.columns if axis == 0 else matrix.rows
        sizes = jnp.abs(chunks.values)
        low = jnp.min(jnp.where(sizes > 0, sizes, jnp.inf), axis=1)
        low = jax.ops.segment_min(low, chunks.owners, chunks.count)
        high = jax.ops.segment_max(jnp.max(sizes, axis=1), chunks.owners, chunks.count)
    else:
        low, high = extremes(sampled(matrix, axis) if is_plain(matrix) else matrix, axis)
    return _nearly_equal(low, high)


def blurred_rows(apply: Callable[[Array], Array], like: Array) -> Array:
    """`blurred` for the rows of a linear map of vectors `like` this one, from a few products."""
    places = sampled(jnp.arange(len(like), dtype=jnp.int32))

    def widen(ends: tuple[Array, Array], place: Array) -> tuple[tuple[Array, Array], None]:
        entries = apply(jax.nn.one_hot(place, len(like), dtype=like.dtype))
        return (jnp.minimum(ends[0], entries), jnp.maximum(ends[1], entries)), None

    far = jnp.full_like(jax.eval_shape(apply, like), jnp.inf)
    return _nearly_equal(*jax.lax.scan(widen, (far, -far), places)[0])


def _nearly_equal(low: Array, high: Array) -> Array:
    return (low < high) & (high - low < _BLURRED * jnp.finfo(low.dtype).eps * jnp.abs(high))


def may_copy(matrix: Matrix) -> bool:
    """Whether it is a plain array, of which a shifted copy costs no notable time or memory."""
    return is_plain(matrix) and matrix.size <= SMALL


def squares_about(matrix: Matrix, centre: Array, weights: Array) -> Array:
    """weights·(matrix − centre)², with one centre for each column."""
    if isinstance(matrix, ImplicitMatrix):
        return matrix.squares_about(centre, weights)
    return sum_over_rows(lambda rows, w: dot(w, (rows - centre[None]) ** 2), matrix, weights)


def row(matrix: Matrix, index: Array | int) -> Array:
    """matrix[index]."""
    return matrix[index] if is_plain(matrix) else dot(_unit(matrix, 0, index), matrix)


def column(matrix: Matrix, index: Array | int) -> Array:
    """matrix[:, index]."""
    return matrix[:, index] if is_plain(matrix) else dot(matrix, _unit(matrix, 1, index))


def extremes(matrix: Matrix, axis: int | None = None) -> tuple[Array, Array]:
    """The least and the greatest entry. For a sparse matrix, zero always counts as one."""
    if not isinstance(matrix, SparseMatrix):
        return jnp.min(matrix, axis), jnp.max(matrix, axis)
    least, most = (matrix.columns if axis == 0 else matrix.rows).extremes()
    return (jnp.min(least), jnp.max(most)) if axis is None else (least, most)


def keeping_rows(matrix: Matrix, kept: Array) -> Matrix:
    """With zeros in the other rows."""
    sparse = isinstance(matrix, SparseMatrix)
    return matrix.keeping_rows(kept) if sparse else jnp.where(kept[:, None], matrix, 0)


def column_shares(matrix: Matrix) -> Array | None:
    """Each column's share of the work in a product, or None if all have the same."""
    if not isinstance(matrix, SparseMatrix):
        return None
    chunks = matrix.columns
    used = jnp.any(chunks.values != 0, axis=1).astype(jnp.float32)
    return jnp.zeros(chunks.count, used.dtype).at[chunks.owners].add(used) / len(used)


def copy_limit(matrix: Matrix) -> int:
    """The most columns worth copying: a third, or one device's share, which bounds the memory."""
    if isinstance(matrix, ImplicitMatrix):
        return matrix.copy_limit
    rows, width = matrix.shape
    if not is_plain(matrix):
        return width // max(3, device_count(matrix))
    return min(width - 1, max(width // 3, SMALL // rows))


def take_columns(matrix: Matrix, indices: Array) -> Matrix:
    """matrix[:, indices]. An index past the last column gives one that must not be used."""
    if isinstance(matrix, ImplicitMatrix):
        return matrix.take(indices)
    if not is_plain(matrix):
        return matrix.at[:, indices].get(mode="clip")
    # XLA gathers matrix[:, indices] transposed and then copies it. Row by row, it does neither.
    per_row = jnp.broadcast_to(indices[None], (len(matrix), len(indices)))
    return jax.vmap(lambda row, at: row.at[at].get(mode="clip"))(matrix, per_row)


def from_products(
    times: Callable[[Array], Array],
    wanted: Array,
    dtype: DTypeLike,
    at_once: int = _PRODUCTS_AT_ONCE,
) -> Array:
    """The `wanted` rows of the symmetric matrix that `times` multiplies by, and zeros elsewhere."""
    size, step = len(wanted), min(at_once, len(wanted))
    order = jnp.nonzero(wanted, size=-(-size // step) * step, fill_value=size)[0]

    def fill(block: Array, matrix: Array) -> Array:
        at = jax.lax.dynamic_slice_in_dim(order, block * step, step)
        rows = jax.vmap(times)(jax.nn.one_hot(at, size, dtype=dtype))
        return matrix.at[at].set(rows, mode="drop")

    blocks = (count(wanted) + (step - 1)) // step
    return jax.lax.fori_loop(jnp.int32(0), blocks, fill, jnp.zeros((size, size), dtype))


def sampled(array: Array, axis: int = 0) -> Array:
    """Some evenly spaced rows, or slices along another axis."""
    stride = -(-array.shape[axis] // _SAMPLED_ROWS)
    return jax.lax.slice_in_dim(array, 0, None, stride, axis)


def _sampled_rows(array: Array, length: Array | None, fill: float | None = None) -> Array:
    """`sampled(array[:length])`, and then copies of the first row, or for a vector the `fill`."""
    if length is None:
        return sampled(array)
    stride = jax.lax.div(length + (_SAMPLED_ROWS - 1), np.int32(_SAMPLED_ROWS))
    places = stride * np.arange(_SAMPLED_ROWS, dtype=np.int32)
    rows = jnp.take(array, jnp.where(places < length, places, 0), axis=0, mode="clip")
    return rows if fill is None else jnp.where(places < length, rows, fill)


def _unit(matrix: Matrix, axis: int, index: Array | int) -> Array:
    return jax.nn.one_hot(index, matrix.shape[axis], dtype=matrix.dtype)
