"""Running sums and maxima that start afresh in each segment, in time linear in the length.

A difference of two plain running sums would lose a small segment beside a large one. So each block
of entries is summed under a mask, and the blocks' last results are carried on in the same way.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_BLOCK = 16
_LAST_BLOCK = 64  # So few entries are not worth another level of kernels.


def running_sums(values: Array, segments: Array | None = None, reverse: bool = False) -> Array:
    """The cumulative sums of a vector. Equal `segments` must be adjacent."""
    if segments is None:
        return jax.lax.cumsum(values, reverse=reverse)
    if reverse:
        return running_sums(values[::-1], segments[::-1])[::-1]
    return _blocked(values, segments, jnp.sum, jnp.add, 0)


def running_maxima(values: Array, segments: Array | None = None) -> Array:
    """Likewise the cumulative maxima."""
    if segments is None:
        return jax.lax.cummax(values)
    return _blocked(values, segments, jnp.max, jnp.maximum, -jnp.inf)


def running_log_sums(logs: Array, segments: Array | None = None, reverse: bool = False) -> Array:
    """`running_sums` from and to logarithms, which is slower. `log_zero` stands for a zero."""
    if reverse:
        return running_log_sums(logs[::-1], None if segments is None else segments[::-1])[::-1]
    segments = jnp.zeros(len(logs), jnp.int32) if segments is None else segments
    return _blocked(logs, segments, jax.nn.logsumexp, jnp.logaddexp, log_zero(logs))


def log_zero(like: Array) -> float:
    """Unlike −inf, it leaves derivatives finite."""
    return -(float(jnp.finfo(like.dtype).max) ** 0.5)


def _blocked(
    values: Array, segments: Array, reduce: Callable[..., Array], join: Any, neutral: float
) -> Array:
    length = len(values)
    size = length if length <= _LAST_BLOCK else _BLOCK
    values, segments = (
        jnp.pad(x, (0, -length % size)).reshape(-1, size) for x in (values, segments)
    )
    counted = (segments[:, :, None] == segments[:, None]) & np.tri(size, dtype=bool)[None]
    within = reduce(jnp.where(counted, values[:, None], neutral), axis=2)
    if len(within) > 1:
        carried = _blocked(within[:-1, -1], segments[:-1, -1], reduce, join, neutral)
        before = jnp.where(segments[1:] == segments[:-1, -1:], carried[:, None], neutral)
        within = jnp.concatenate([within[:1], join(within[1:], before)])
    return within.ravel()[:length]
