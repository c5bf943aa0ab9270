"""Linear systems with one small block per point, coupled only by the N mass constraints:

    Hₖ·dxₖ − dc = rₖ at each point k,      Σₖ weightsₖ·dxₖ = m.

The points lie along the last axis, so that all arithmetic runs along it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ...numerics.algebra import dot, ratio
from .bands import Densities, PerDensity

Blocks = Float[Array, "densities densities points"]

# Up to this many densities, loops over them are unrolled, which lets XLA fuse them.
_UNROLL = 4


class CoupledSystem(NamedTuple):
    """The inverse of each block, and the inverse of their weighted sum."""

    inverses: Blocks
    weights: Array
    coupling: Array

    @classmethod
    def of(cls, inverses: Blocks, weights: Array) -> "CoupledSystem":
        """Eliminate the points. A density with no free entry keeps its multiplier."""
        schur = dot(inverses, weights)[..., None]
        diagonal = block_diagonal(schur)
        return cls(inverses, weights, invert(schur, jnp.zeros_like(diagonal), diagonal > 0)[..., 0])

    def couple(self, alone: Densities, masses: PerDensity) -> tuple[Densities, PerDensity]:
        """(dx, dc) for m = `masses`, from the dx that solves each point `alone` with dc = 0."""
        dc = dot(self.coupling, masses - dot(alone, self.weights))
        return alone + apply(self.inverses, dc[:, None]), dc


def apply(blocks: Blocks, x: Densities) -> Densities:
    """Each block times its column of x."""
    return sum((blocks[:, n] * x[n][None] for n in range(1, len(x))), blocks[:, 0] * x[0][None])


def block_diagonal(blocks: Blocks) -> Densities:
    """The diagonal of each block."""
    return jnp.stack([blocks[n, n] for n in range(len(blocks))])


def diagonal_blocks(diagonal: Densities) -> Blocks:
    """Blocks with this diagonal."""
    return jnp.where(jnp.eye(len(diagonal), dtype=bool)[..., None], diagonal[None], 0)


def linearise(slopes: Callable[[Densities], Densities], x: Densities) -> Blocks:
    """The Jacobian of a map that acts on each point separately. Overflow counts as zero."""
    _, tangent = jax.linearize(slopes, x)
    units = jnp.broadcast_to(jnp.eye(len(x), dtype=x.dtype)[..., None], (len(x), *x.shape))
    blocks = jax.vmap(tangent)(units)
    return jnp.where(jnp.isfinite(blocks), blocks, 0)


def invert(blocks: Blocks, shift: Densities, free: Array) -> Blocks:
    """Invert the `free` part of positive semidefinite blocks plus a diagonal; the rest is zero.

    Gauss-Jordan elimination. No pivot can truly be below its shift, so rounding may not take it
    there: a homogeneous f has singular blocks, whose last pivot is nothing but shift.
    """
    floors = shift + 8 * jnp.finfo(blocks.dtype).eps * block_diagonal(blocks)
    index = jnp.arange(len(blocks))

    def sweep(n: Array, a: Blocks) -> Blocks:
        pivot = ratio(1, jnp.where(free[n], jnp.maximum(a[n, n], floors[n]), 0))[None]
        line = jnp.where((index == n)[:, None], -1, a[n])
        crossed = ((index == n)[:, None] | (index == n)[None])[..., None]
        return jnp.where(crossed, 0, a) - line[:, None] * (line * pivot)[None]

    a = blocks + diagonal_blocks(shift)
    if len(blocks) > _UNROLL:
        return -jax.lax.fori_loop(0, len(blocks), sweep, a)
    for n in range(len(blocks)):
        a = sweep(n, a)  # type: ignore[arg-type]
    return -a
