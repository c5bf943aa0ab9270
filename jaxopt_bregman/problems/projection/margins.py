"""The margins of an n-way table as one linear map, whose matrix is never formed."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.algebra import Real, dot, ratio
from .extent import Extent, mean
from .rows import Rows


class Margins(Rows):
    """Each margin keeps some `axes` of the table and sums over the others.

    A vector holds all margins, one after another. A *block* is one of them, shaped to broadcast
    against the table. The slices beyond the `extent` are padding.
    """

    shape: tuple[int, ...] = eqx.field(static=True)
    axes: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    dtype: jnp.dtype = eqx.field(static=True)
    extent: Extent | None = None

    may_be_nearly_dependent: ClassVar[bool] = False

    @property
    def disjoint(self) -> bool:
        """Whether no two margins share an axis."""
        kept = list(itertools.chain(*self.axes))
        return len(set(kept)) == len(kept)

    def block_shape(self, k: int) -> tuple[int, ...]:
        """The table's shape, with ones where margin k sums."""
        return tuple(n if axis in self.axes[k] else 1 for axis, n in enumerate(self.shape))

    def summed(self, k: int) -> tuple[int, ...]:
        """The axes that margin k sums over."""
        return tuple(axis for axis in range(len(self.shape)) if axis not in self.axes[k])

    def split(self, vector: Array) -> list[Array]:
        """The blocks of a vector."""
        shapes = [self.block_shape(k) for k in range(len(self.axes))]
        parts = jnp.split(vector, list(itertools.accumulate(map(math.prod, shapes[:-1]))))
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def join(self, blocks: Sequence[Array]) -> Array:
        """The vector of some blocks."""
        return jnp.concatenate([block.ravel() for block in blocks])

    def owners(self) -> Array:
        """The number of the margin that each entry of a vector belongs to."""
        ends = list(
            itertools.accumulate(math.prod(self.block_shape(k)) for k in range(len(self.axes)))
        )
        places = jnp.arange(ends[-1], dtype=jnp.int32)
        return sum(((places >= end).astype(jnp.int32) for end in ends[:-1]), jnp.zeros_like(places))

    def given(self) -> Array:
        """The entries of a vector that are not padding."""
        shapes = [self.block_shape(k) for k in range(len(self.axes))]
        covered = [
            jnp.ones(x, bool) if self.extent is None else self.extent.covers(x) for x in shapes
        ]
        return self.join(covered)

    def apply(self, x: Array) -> Array:
        return self.join([self._margin(k, x) for k in range(len(self.axes))])

    def adjoint(self, y: Array) -> Array:
        return jnp.broadcast_to(functools.reduce(jnp.add, self.split(y)), self.shape)

    def input_zeros(self) -> Array:
        return jnp.zeros(self.shape, self.dtype)

    def diagonal(self, weights: Array) -> Array:
        return self.apply(weights)

    magnitudes = apply
    adjoint_magnitudes = adjoint

    def extremes(self, wanted: Array) -> tuple[Array, Array]:
        ones = jnp.ones(wanted.shape, self.dtype)
        return 0 * ones, ones

    def scaled_margin(self, k: int, table: Array, factors: Sequence[Array]) -> Array:
        """Block k of `table` times every factor but the k-th, without forming that product."""
        others = [other for other in range(len(self.axes)) if other != k]
        # A factor that alone spans the first or last axes left goes in a matrix-vector product.
        while (end := self._at_an_end(k, others, table.shape)) is not None:
            other, first = end
            others.remove(other)
            vector = factors[other].ravel()
            shape = [1 if axis in self.axes[other] else n for axis, n in enumerate(table.shape)]
            if first:
                table = dot(vector, table.reshape(len(vector), -1)).reshape(shape)
            else:
                table = dot(table.reshape(-1, len(vector)), vector).reshape(shape)
        product = functools.reduce(jnp.multiply, (factors[other] for other in others), table)
        return self._margin(k, product)

    def _margin(self, k: int, table: Array) -> Array:
        if 0 in self.summed(k) and len(table) > 1:
            # XLA sums over the first axis several times faster as a product.
            flat = dot(jnp.ones(len(table), table.dtype), table.reshape(len(table), -1))
            table = flat.reshape(1, *table.shape[1:])
        return jnp.sum(table, self.summed(k), keepdims=True)

    def _at_an_end(
        self, k: int, others: list[int], shape: tuple[int, ...]
    ) -> tuple[int, bool] | None:
        """Such a factor among `others`, and whether its axes are the first."""
        left = [axis for axis, n in enumerate(shape) if n > 1]
        for other in reversed(others):
            own = [axis for axis in self.axes[other] if axis in left]
            shared = any(set(own) & set(self.axes[j]) for j in (k, *others) if j != other)
            if own and not shared and own in (left[: len(own)], left[-len(own) :]):
                return other, own == left[: len(own)]
        return None

    def overlaps(self) -> Iterator[tuple[int, int, tuple[int, ...]]]:
        """Each pair of margins i < j, with the axes to sum over to leave what both fix."""
        for i, j in itertools.combinations(range(len(self.axes)), 2):
            yield i, j, tuple(sorted({*self.summed(i), *self.summed(j)}))

    def reconciled(self, totals: Array, rounding: Real) -> Array:
        """Later margins are scaled to agree with earlier ones, where only `rounding` is between."""

        def sweep(_: Array, totals: Array) -> Array:
            blocks = self.split(totals)
            for i, j, summed in self.overlaps():
                own, other = (jnp.sum(blocks[k], summed, keepdims=True) for k in (i, j))
                factor = ratio(own, other, 1)
                blocks[j] *= jnp.where(jnp.abs(factor - 1) <= rounding, factor, 1)
            return self.join(blocks)

        # Where margins overlap, mending one pair disturbs another, less with every sweep.
        return jax.lax.fori_loop(0, 1 if self.disjoint else 40, sweep, totals)

    def canonical(self, y: Array) -> Array:
        """Multipliers with the same effect, in which each shared effect is in its first margin."""
        blocks = self.split(y)
        for i, j, summed in self.overlaps():
            shared = mean(blocks[j], self.extent, summed)
            blocks[i], blocks[j] = blocks[i] + shared, blocks[j] - shared
        return self.join(blocks)
