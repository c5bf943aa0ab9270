"""Standard shapes for a matrix whose Gram matrix is formed and factored in every step.

That work is cubic, so the lengths lie closer together than for a method that only takes products.
"""

import math
from typing import Any

import numpy as np
from jax import Array

from ..core.arrays import aligned_empty
from ..core.padding import standard_length

# Up to so many entries, so many standard lengths between one power of two and the next.
_LENGTHS_PER_DOUBLING = {2**10: 2, 2**12: 4, 2**14: 8, 2**20: 16}
# The lengths of a small matrix are multiples of the first number, if none is above the second.
_STEP, _SHORT = 8, 128


def dense_shape(shape: tuple[int, ...]) -> tuple[int, ...] | None:
    """The shape to grow to. None where solving outlasts compiling."""
    entries = math.prod(shape)
    count = next((x for most, x in _LENGTHS_PER_DOUBLING.items() if entries <= most), None)
    if count is None:
        return None
    step = _STEP if entries <= 2**10 and max(shape) <= _SHORT else 1
    return tuple(standard_length(-(-n // step) * step, count) for n in shape)


def repeated(array: Array, shape: tuple[int, ...], fill: float | None = None) -> Any:
    """Concrete matrices grown to `shape` by copies of their last row.

    The new columns hold `fill`, or without one, copies of the last column.
    """
    if array.shape[-2:] == shape:
        return array
    (*stack, rows, columns), numbers = array.shape, np.asarray(array)
    result = aligned_empty((*stack, *shape), array.dtype)
    result[..., :rows, :columns] = numbers
    result[..., :rows, columns:] = numbers[..., -1:] if fill is None else fill
    result[..., rows:, :] = result[..., rows - 1 : rows, :]
    return result
