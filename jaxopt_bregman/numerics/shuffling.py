"""`jax.random.permutation` in NumPy, since JAX compiles it anew for each length.

It sorts by random words, in enough rounds that ties are unlikely to last. The words are the hashes
of their places under Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011).
"""

import math

import jax
import numpy as np
from jax import Array

_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)
_PARITY = np.uint32(0x1BD11BDA)


def permutation(key: Array | None, length: int) -> np.ndarray:
    """What JAX draws for a concrete key, by default that of the seed zero."""
    words = _words_of(key)
    if words is None:
        return np.asarray(jax.random.permutation(jax.random.key(0) if key is None else key, length))
    order = np.arange(length)
    for _ in range(math.ceil(3 * math.log(length) / math.log(2**32 - 1))):
        words, own = _hashes(words, 2).T
        order = order[np.argsort(np.bitwise_xor(*_hashes(own, length)), kind="stable")]
    return order


def _words_of(key: Array | None) -> np.ndarray | None:
    """The two words of a key. None unless it and JAX's generator are of the default kind."""
    settings = jax.config.values
    if settings["jax_default_prng_impl"] != "threefry2x32":
        return None
    if not settings.get("jax_threefry_partitionable", True):
        return None
    if key is None:
        return np.zeros(2, np.uint32)
    words = np.asarray(jax.random.key_data(key))
    return words if words.shape == (2,) and jax.random.key_impl(key) == "threefry2x32" else None


def _hashes(key: np.ndarray, count: int) -> np.ndarray:
    """Two words for each number below `count`, which stand in its column."""
    schedule = key[0], key[1], key[0] ^ key[1] ^ _PARITY
    high, low = np.full(count, key[0]), np.arange(count, dtype=np.uint32) + key[1]
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            high += low
            low = ((low << bits) | (low >> (32 - bits))) ^ high
        high += schedule[group % 3]
        low += schedule[(group + 1) % 3]
        low += np.uint32(group)
    return np.stack([high, low])
