"""Several maxima in one kernel, where `jnp.max` of more than 32 entries takes three for each."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_SHORT = 2**14  # The one kernel is not vectorised, which shows beyond so many entries.


def maxima(*arrays: Array, axes: tuple[int, ...] | None = None) -> tuple[Array, ...]:
    """The largest entry of each of several float arrays of one shape. They have no derivative."""
    arrays = jax.lax.stop_gradient(arrays)
    if arrays[0].size > _SHORT:
        return tuple(jnp.max(array, axes) for array in arrays)
    least = tuple(np.array(-np.inf, array.dtype) for array in arrays)
    axes = tuple(range(arrays[0].ndim)) if axes is None else axes
    return jax.lax.reduce(arrays, least, lambda a, b: tuple(map(jax.lax.max, a, b)), axes)
