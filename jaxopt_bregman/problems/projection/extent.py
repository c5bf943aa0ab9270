"""The part of a padded x that is the caller's, for whatever depends on a length."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...numerics.algebra import sum_rounding


class Extent(NamedTuple):
    """A shape as data, so that another one does not recompile.

    Attributes:
        lengths: One for each axis. The caller's entries come first along each.
        roundings: The `sum_rounding` of all those entries, in units of eps.
    """

    lengths: Array | np.ndarray
    roundings: Array | np.ndarray

    @classmethod
    def of(cls, shape: Sequence[int], dtype: jnp.dtype) -> "Extent":
        """That of an array with this shape and precision."""
        roundings = sum_rounding(math.prod(shape), dtype) / float(np.finfo(dtype).eps)
        return cls(np.array(shape, np.int32), np.array(roundings, dtype))

    def covers(self, shape: Sequence[int]) -> Array:
        """Which entries of an array are the caller's. It may have been summed along some axes."""
        places = (jax.lax.broadcasted_iota(np.int32, shape, axis) for axis in range(len(shape)))
        return functools.reduce(
            jnp.logical_and, (x < self.lengths[k] for k, x in enumerate(places))
        )


def cropped(x: Array, extent: Extent | None, fill: float = 0) -> Array:
    """x with `fill` in the padding. A single number has none."""
    return x if extent is None or x.ndim == 0 else jnp.where(extent.covers(x.shape), x, fill)


def mean(x: Array, extent: Extent | None, axes: Sequence[int] | None = None) -> Array:
    """The mean of the caller's entries. If `axes` are given, they stay with a length of one."""
    if extent is None:
        return jnp.mean(x, axes, keepdims=axes is not None)
    own = range(x.ndim) if axes is None else axes
    count = math.prod(extent.lengths[axis].astype(x.dtype) for axis in own if x.shape[axis] > 1)
    return jnp.sum(cropped(x, extent), axes, keepdims=axes is not None) / count
