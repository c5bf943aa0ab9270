"""Reading and shaping concrete arrays in NumPy, where a JAX operation would compile."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.padding import grown, may_pad
from ...numerics.matrices.queries import is_plain


def may_use_numpy(array: Array) -> bool:
    """Whether a result that NumPy computes from it can stand for that of JAX."""
    return may_pad(array) and is_plain(array)


def broadcast(array: Array, shape: tuple[int, ...]) -> Array:
    """`jnp.broadcast_to`."""
    if array.shape != shape and may_use_numpy(array):
        return jax.device_put(np.broadcast_to(array, shape).copy())
    return jnp.broadcast_to(array, shape)


def longer(array: Array, shape: tuple[int, ...], fill: Any = 0) -> Any:
    """`grown`, if it has to. A compiled function takes NumPy's array faster than `device_put`."""
    return array if array.shape == shape else grown(array, shape, fill)
