"""Learning about a linear map from its products with a few fixed, random-looking vectors."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array


def noise(rows: int, like: Array) -> Array:
    """`rows` vectors shaped `like`, with random signs and magnitudes between 1/2 and 3/2.

    They come from an integer hash of the index, which is one kernel where `jax.random` is many.
    """
    bits = jnp.arange(1, rows * like.size + 1, dtype=jnp.uint32).reshape(rows, *like.shape)
    for multiplier in (0x9E3779B1, 0x85EBCA6B, 0xC2B2AE35):
        bits = bits * jnp.uint32(multiplier)
        bits ^= bits >> 15
    uniform = (bits >> 8).astype(like.dtype) / 2**23 - 1
    return uniform + jnp.where(uniform < 0, -0.5, 0.5).astype(like.dtype)


def term_sizes(apply: Callable[[Array], Array], vector: Array, probes: int = 4) -> Array:
    """About √(Σⱼ (Aᵢⱼ·vectorⱼ)²) for each row i: the size of A·vector if nothing cancelled."""
    return jnp.mean(jnp.abs(jax.vmap(apply)(noise(probes, vector) * vector[None])), axis=0)


def length(vector: Array) -> Array:
    """The Euclidean norm, even where the squares would overflow or underflow."""
    largest = jnp.max(jnp.abs(vector))
    return largest * jnp.linalg.norm(vector / jnp.where(largest > 0, largest, 1))
