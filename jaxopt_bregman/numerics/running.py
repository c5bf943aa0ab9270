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


Carry = Callable[[Array, Any, Any], Array]
"""What a value counts for at a later entry, from the value and the labels of the two entries."""


def running_sums(values: Array, segments: Array) -> Array:
    """The cumulative sums of a vector. Equal `segments` must be adjacent."""
    return carried_sums(values, segments, _within(0))


def carried_sums(values: Array, labels: Any, carry: Carry) -> Array:
    """Cumulative sums in which `carry` is linear, and gives the same in one hop as in two."""
    return _blocked(values, labels, carry, jnp.sum, jnp.add, 0)


def running_maxima(values: Array, segments: Array | None = None) -> Array:
    """The cumulative maxima."""
    if segments is None:
        return jax.lax.cummax(values)
    return _blocked(values, segments, _within(-jnp.inf), jnp.max, jnp.maximum, -jnp.inf)


def running_log_sums(logs: Array, segments: Array) -> Array:
    """`running_sums` from and to logarithms, which is slower. `log_zero` stands for a zero."""
    zero = log_zero(logs)
    return _blocked(logs, segments, _within(zero), jax.nn.logsumexp, jnp.logaddexp, zero)


def log_zero(like: Array) -> float:
    """Unlike −inf, it leaves derivatives finite."""
    return -(float(jnp.finfo(like.dtype).max) ** 0.5)


def _within(neutral: float) -> Carry:
    return lambda values, own, later: jnp.where(own == later, values, neutral)


def _blocked(
    values: Array, labels: Any, carry: Carry, reduce: Any, join: Any, neutral: float
) -> Array:
    length = len(values)
    size = length if length <= _LAST_BLOCK else _BLOCK
    values, labels = jax.tree.map(
        lambda x: jnp.pad(x, (0, -length % size)).reshape(-1, size), (values, labels)
    )

    def at(*index: Any) -> Any:
        return jax.tree.map(lambda x: x[index], labels)

    every = slice(None)
    terms = carry(values[:, None], at(every, None), at(every, every, None))
    within = reduce(jnp.where(np.tri(size, dtype=bool)[None], terms, neutral), axis=2)
    if len(within) > 1:
        ends = _blocked(within[:-1, -1], at(slice(-1), -1), carry, reduce, join, neutral)
        before = carry(ends[:, None], at(slice(-1), slice(-1, None)), at(slice(1, None)))
        within = jnp.concatenate([within[:1], join(within[1:], before)])
    return within.ravel()[:length]
