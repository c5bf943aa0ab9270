"""Sparse matrices, held once by rows and once by columns so that both products only gather.

Each line is cut into chunks of one width, the last filled with zeros. Summing within the chunks
vectorises, and leaves few numbers to scatter. XLA runs that several times faster than a BCOO.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from ...core.arrays import aligned_empty, as_float
from ...core.padding import standard_length
from ..tuning import tuning
from .implicit import ImplicitMatrix

_WIDEST = 16
_ROOM = 64  # Larger matrices get room for a multiple of so many entries.
_TRUSTED: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


class Lines(eqx.Module):
    """The rows or the columns. Chunk c holds `values[c]` at `places[c]` in the line `owners[c]`."""

    values: Array
    places: Array
    owners: Array
    count: int = eqx.field(static=True)

    def times(self, x: Array) -> Array:
        """The product of each line with x."""
        terms = (
            self.values[:, k] * x.at[self.places[:, k]].get(**_TRUSTED)
            for k in range(self.values.shape[1])
        )
        sums = functools.reduce(jnp.add, terms)
        blank = jnp.zeros(self.count, sums.dtype)
        return blank.at[self.owners].add(sums, **_TRUSTED)

    def holding(self, values: Array) -> "Lines":
        """Other numbers in the same places."""
        return dataclasses.replace(self, values=values)

    def scattered_from(self, first: Array, length: int) -> "Lines":
        """With the empty chunks from `first` on spread over all lines and `length` places.

        On a GPU additions to one place wait for each other, even additions of zero.
        """
        numbers = jnp.arange(len(self.owners), dtype=jnp.int32)
        places = jnp.where((numbers < first)[:, None], self.places, (numbers % length)[:, None])
        owners = jnp.where(numbers < first, self.owners, numbers % self.count)
        return Lines(self.values, places, owners, self.count)

    def less(self, shifts: Array) -> "Lines":
        """With these subtracted from the non-zeros."""
        return self.holding(self.values - jnp.where(self.values != 0, shifts, 0))

    def squares(self, centre: Array, weights: Array) -> Array:
        """Over each line's non-zeros: Σ weights·(entry − centre)², Σ weights, and their number."""
        stored = self.holding((self.values != 0).astype(self.values.dtype))
        own = self.holding(stored.values * (self.values - centre[self.owners, None]) ** 2)
        return jnp.stack(
            [own.times(weights), stored.times(weights), stored.times(jnp.sign(weights))]
        )

    def extremes(self) -> tuple[Array, Array]:
        """The least and the greatest entry of each line, with zero counted among them."""
        blank = jnp.zeros(self.count, self.values.dtype).at[self.owners]
        return blank.min(self.values.min(axis=1)), blank.max(self.values.max(axis=1))


class SparseMatrix(ImplicitMatrix):
    """What a SciPy or JAX sparse matrix becomes inside a problem."""

    rows: Lines
    columns: Lines

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.count, self.columns.count

    @property
    def dtype(self) -> jnp.dtype:
        return self.rows.values.dtype

    @property
    def size(self) -> int:
        return self.rows.values.size

    @property
    def T(self) -> "SparseMatrix":
        """The transpose."""
        return SparseMatrix(self.columns, self.rows)

    def apply(self, x: Array) -> Array:
        return self.rows.times(x)

    def adjoint(self, y: Array) -> Array:
        return self.columns.times(y)

    def __abs__(self) -> "SparseMatrix":
        return self.mapped(jnp.abs)

    def __neg__(self) -> "SparseMatrix":
        return self.mapped(jnp.negative)

    def __pow__(self, power: float) -> "SparseMatrix":
        return self.mapped(lambda values: values**power)

    def mapped(self, function: Callable[[Array], Array]) -> "SparseMatrix":
        """A function of each entry, which must keep zero."""
        return SparseMatrix(*(x.holding(function(x.values)) for x in (self.rows, self.columns)))

    def keeping_rows(self, kept: Array) -> "SparseMatrix":
        """With zeros in the other rows."""
        rows, columns = self.rows, self.columns
        return SparseMatrix(
            rows.holding(jnp.where(kept[rows.owners, None], rows.values, 0)),
            columns.holding(jnp.where(kept[columns.places], columns.values, 0)),
        )

    def squares_about(self, centre: Array, weights: Array) -> Array:
        return _with_zeros(self.columns.squares(centre, weights), centre, weights)

    def recentred(self, centre: Array) -> tuple["SparseMatrix", Array]:
        rows, columns = self.rows, self.columns
        shift = jnp.where(_has_one_sign(self.mapped(jnp.sign)), centre, 0)
        moved = rows.less(shift[rows.places]), columns.less(shift[columns.owners, None])
        return SparseMatrix(*moved), centre - shift

    @property
    def copy_limit(self) -> int:
        return self.shape[1] // 8  # Without rows, a product costs a few times as much per entry.

    def take(self, indices: Array) -> ImplicitMatrix:
        size = len(indices)
        if size > self.copy_limit:
            return super().take(indices)
        numbers = jnp.arange(size, dtype=jnp.int32)
        slots = jnp.full(self.shape[1], size, jnp.int32).at[indices].set(numbers, mode="drop")
        owners = slots[self.columns.owners]
        lines = dataclasses.replace(self.columns, owners=jnp.minimum(owners, size - 1), count=size)
        # The last chunk is always empty, and fills up the last block.
        wanted, spare = owners < size, len(owners) - 1
        ends = jnp.cumsum(wanted, dtype=jnp.int32)
        block = min(tuning().sparse_block, len(owners))
        chunks = jnp.full(len(owners) + block, spare, jnp.int32)
        chunks = chunks.at[jnp.where(wanted, ends - 1, len(chunks))].set(
            jnp.arange(len(owners), dtype=jnp.int32), mode="drop"
        )
        # A copy: finding the chunks anew in each product would take half of its time.
        packed = jax.tree.map(lambda x: x.at[chunks].get(**_TRUSTED), lines)
        return _FewColumns(packed.scattered_from(ends[-1], len(self)), ends[-1], len(self), block)


class _FewColumns(ImplicitMatrix):
    """Only the first `used` chunks are read, so a product costs as much as they hold."""

    columns: Lines
    used: Array
    height: int = eqx.field(static=True)
    block: int = eqx.field(static=True)  # So many chunks are read at a time.

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.columns.count

    @property
    def dtype(self) -> jnp.dtype:
        return self.columns.values.dtype

    @property
    def size(self) -> int:
        return self.columns.values.size

    def apply(self, x: Array) -> Array:
        def add(total: Array, block: Lines) -> Array:
            return total.at[block.places].add(block.values * x[block.owners, None], **_TRUSTED)

        return self._folded(add, self.height)

    def adjoint(self, y: Array) -> Array:
        return self._folded(lambda total, block: total + block.times(y), self.shape[1])

    def __abs__(self) -> ImplicitMatrix:
        return dataclasses.replace(self, columns=self.columns.holding(abs(self.columns.values)))

    def squares_about(self, centre: Array, weights: Array) -> Array:
        sums = self._folded(lambda t, block: t + block.squares(centre, weights), 3, self.shape[1])
        return _with_zeros(sums, centre, weights)

    def recentred(self, centre: Array) -> tuple[ImplicitMatrix, Array]:
        columns = self.columns
        signs = dataclasses.replace(self, columns=columns.holding(jnp.sign(columns.values)))
        shift = jnp.where(_has_one_sign(signs), centre, 0)
        moved = columns.less(shift[columns.owners, None])
        return dataclasses.replace(self, columns=moved), centre - shift

    def _folded(self, add: Callable[[Array, Lines], Array], *shape: int) -> Array:
        def visit(index: Array, total: Array) -> Array:
            def block(x: Array) -> Array:
                return jax.lax.dynamic_slice_in_dim(x, index * self.block, self.block)

            return add(total, jax.tree.map(block, self.columns))

        blocks = (self.used + (self.block - 1)) // self.block
        return jax.lax.fori_loop(jnp.int32(0), blocks, visit, jnp.zeros(shape, self.dtype))


def _has_one_sign(signs: ImplicitMatrix) -> Array:
    """The columns whose entries all have one sign. They can be shifted without filling in."""
    return jnp.abs(signs.adjoint(jnp.ones(len(signs), signs.dtype))) == len(signs)


def _with_zeros(sums: Array, centre: Array, weights: Array) -> Array:
    # Counting, unlike subtracting sums, leaves exactly nothing of a constant column.
    squares, mass, counted = sums
    elsewhere = jnp.maximum(jnp.sum(weights) - mass, 0)
    return squares + jnp.where(counted < jnp.sum(jnp.sign(weights)), elsewhere, 0) * centre**2


def is_sparse(value: Any) -> bool:
    """Whether `as_sparse` takes it."""
    return isinstance(value, SparseMatrix) or any(
        hasattr(value, name) for name in ("tocsr", "to_bcoo", "n_sparse")
    )


def as_sparse(name: str, matrix: Any, dtype: DTypeLike | None = None) -> SparseMatrix:
    """Any of SciPy's formats, or a BCOO or BCSR, whose `data` keep their gradient."""
    if isinstance(matrix, SparseMatrix):
        return matrix.mapped(lambda values: as_float(name, values, dtype))
    shape = tuple(map(int, matrix.shape))
    if len(shape) != 2 or 0 in shape:
        raise ValueError(f"{name} must be a non-empty matrix, but has shape {shape}.")
    if hasattr(matrix, "tocsr"):
        own = matrix if matrix.format in ("csr", "csc") else matrix.tocsr()
        if not own.has_canonical_format:
            own = own.copy()
            own.sum_duplicates()
        dtype = as_float(name, own.data[:0], dtype).dtype
        return SparseMatrix(*(_from_compressed(x, dtype) for x in (own.tocsr(), own.tocsc())))
    matrix = matrix.to_bcoo() if hasattr(matrix, "to_bcoo") else matrix
    matrix = matrix.update_layout(n_batch=0, n_dense=0) if matrix.n_sparse < 2 else matrix
    return _from_coordinates(as_float(name, matrix.data, dtype), matrix.indices, shape)


def _layout(count: int, entries: int) -> tuple[int, int]:
    """The chunks and their width. They follow from these numbers alone, so jit can know them."""
    entries = _room_for(entries)
    width = min(_WIDEST, 2 ** max((entries // (4 * count)).bit_length() - 1, 0))
    return (entries + (width - 1) * count) // width + 1, width


def _room_for(entries: int) -> int:
    """A standard number of entries, so that matrices with about as many share a program."""
    if entries <= _ROOM:
        return entries
    return standard_length(-(-entries // _ROOM) * _ROOM, 8 if entries <= 2**16 else 16)


def _from_compressed(matrix: Any, dtype: DTypeLike) -> Lines:
    """`_chunked` for SciPy's CSR or CSC. In NumPy it is faster, and nothing is compiled."""
    lengths, entries = np.diff(matrix.indptr), matrix.nnz
    chunks, width = _layout(len(lengths), entries)
    needed = (lengths + (width - 1)) // width
    ends = np.cumsum(needed)
    filled = np.where(np.arange(chunks) < ends[-1], np.int8(width), np.int8(0))
    filled[ends[needed > 0] - 1] = (lengths[needed > 0] - 1) % width + 1
    used = np.tri(width + 1, width, -1, bool).take(filled, axis=0)

    def placed(x: np.ndarray, dtype: DTypeLike) -> Array:
        slots = aligned_empty((chunks, width), dtype)
        slots.fill(0)
        with np.errstate(over="ignore"):  # Reported as an infinite entry by the problem's checks.
            slots[used] = x[:entries].astype(dtype, copy=False)
        return jax.device_put(slots)

    owners = np.full(chunks, len(lengths) - 1, np.int32)
    owners[: ends[-1]] = np.repeat(np.arange(len(lengths), dtype=np.int32), needed)
    values, places = placed(matrix.data, dtype), placed(matrix.indices, np.int32)
    return Lines(values, places, jax.device_put(owners), len(lengths))


@functools.partial(jax.jit, static_argnums=2)
def _from_coordinates(values: Array, indices: Array, shape: tuple[int, int]) -> SparseMatrix:
    # A BCOO may repeat a place, and pads with indices out of range.
    limits = np.asarray(shape, np.int32)[None]
    values = jnp.where(jnp.all(indices.astype(jnp.int32) < limits, axis=1), values, 0)
    rows, columns = jnp.minimum(indices.astype(jnp.int32), limits - 1).T

    def laid_out(lines: Array, places: Array, count: int) -> Lines:
        numbers = jnp.arange(len(lines), dtype=jnp.int32)
        lines, places, order = jax.lax.sort((lines, places, numbers), num_keys=2)
        repeated = (lines == jnp.roll(lines, 1)) & (places == jnp.roll(places, 1))
        first = jax.lax.cummax(jnp.where(repeated, 0, numbers))
        starts = jnp.searchsorted(lines, jnp.arange(count + 1, dtype=jnp.int32))
        return _chunked(jnp.zeros_like(values).at[first].add(values[order]), lines, places, starts)

    return SparseMatrix(laid_out(rows, columns, shape[0]), laid_out(columns, rows, shape[1]))


def _chunked(values: Array, lines: Array, places: Array, starts: Array) -> Lines:
    """From entries sorted by line."""
    count, entries = len(starts) - 1, len(values)
    chunks, width = _layout(count, entries)
    needed = (jnp.diff(starts) + (width - 1)) // width
    first = jnp.cumsum(needed, dtype=jnp.int32) - needed
    slots = width * first[lines] + jnp.arange(entries, dtype=jnp.int32) - starts[lines]

    def placed(x: Array) -> Array:
        return jnp.zeros(chunks * width, x.dtype).at[slots].set(x).reshape(chunks, width)

    owners = jnp.full(chunks, count - 1, jnp.int32).at[slots // width].set(lines)
    return Lines(placed(values), placed(places), owners, count)
