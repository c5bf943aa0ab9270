"""The margins of an n-way table as one linear map, whose matrix is never formed."""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from .rows import Rows


class Margins(Rows):
    """Each margin keeps some `axes` of the table and sums over the others.

    A vector holds all margins, one after another. A *block* is one of them, shaped to broadcast
    against the table.
    """

    shape: tuple[int, ...] = eqx.field(static=True)
    axes: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    dtype: jnp.dtype = eqx.field(static=True)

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

    def apply(self, x: Array) -> Array:
        return self.join([jnp.sum(x, self.summed(k)) for k in range(len(self.axes))])

    def adjoint(self, y: Array) -> Array:
        return jnp.broadcast_to(functools.reduce(jnp.add, self.split(y)), self.shape)

    def input_zeros(self) -> Array:
        return jnp.zeros(self.shape, self.dtype)

    magnitudes = diagonal = apply
    adjoint_magnitudes = adjoint

    def extremes(self) -> tuple[Array, Array]:
        ones = jnp.ones_like(jax.eval_shape(self.apply, self.input_zeros()))
        return 0 * ones, ones

    def scaled_margin(self, k: int, table: Array, factors: Sequence[Array]) -> Array:
        """Block k of `table` times every factor but the k-th, without forming that product."""
        operands: list = [table, list(range(len(self.shape)))]
        for other, axes in enumerate(self.axes):
            if other != k:
                operands += [jnp.squeeze(factors[other], self.summed(other)), list(axes)]
        margin = jnp.einsum(*operands, list(self.axes[k]), precision=jax.lax.Precision.HIGHEST)
        return margin.reshape(self.block_shape(k))

    def overlaps(self) -> Iterator[tuple[int, int, tuple[int, ...]]]:
        """Each pair of margins i < j, with the axes to sum over to leave what both fix."""
        for i, j in itertools.combinations(range(len(self.axes)), 2):
            yield i, j, tuple(sorted({*self.summed(i), *self.summed(j)}))

    def canonical(self, y: Array) -> Array:
        """Multipliers with the same effect, in which each shared effect is in its first margin."""
        blocks = self.split(y)
        for i, j, summed in self.overlaps():
            shared = jnp.mean(blocks[j], summed, keepdims=True)
            blocks[i], blocks[j] = blocks[i] + shared, blocks[j] - shared
        return self.join(blocks)
