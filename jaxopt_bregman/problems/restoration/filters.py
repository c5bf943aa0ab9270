"""Multiplying an array by a gain at each frequency, along some of its axes.

Differences between neighbours, DᵀD, have the gain Σ (2 − 2·cos ω) in the basis of the DCT. On a
circle, in the basis of the FFT, that is an upper bound.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .fourier import irfftn, rfftn


class Basis(NamedTuple):
    """Waves on a circle, or the cosines of the DCT."""

    axes: tuple[int, ...]
    circular: bool

    def roughness(self, like: Array) -> Array:
        """The gains of DᵀD."""

        def along(axis: int) -> Array:
            size = like.shape[axis]
            halves = _counted(like, axis, size) * (math.pi / size / (1 if self.circular else 2))
            return 4 * jnp.sin(halves) ** 2

        return functools.reduce(jnp.add, map(along, self.axes))

    def filtered(self, x: Array, gains: Array) -> Array:
        """With each frequency times its gain. Those of a circle must be even."""
        if not self.circular:
            return _cosine_filtered(x, gains, self.axes)
        last, sizes = self.axes[-1], [x.shape[axis] for axis in self.axes]
        half = jax.lax.slice_in_dim(gains, 0, sizes[-1] // 2 + 1, axis=last)
        spectrum = rfftn(x, None, self.axes)
        return irfftn(_scaled(spectrum, half, half), sizes, self.axes)


def _cosine_filtered(x: Array, gains: Array, axes: tuple[int, ...]) -> Array:
    """By one real FFT of the same size and one back (Makhoul, 1980).

    With the even entries first and the odd ones in reverse, the FFT V gives the DCT C by
    w·V(k) = C(k) − i·C(−k), where w = exp(−iπk/2n) and C(−0) is zero.
    """
    *leading, last = axes
    sizes = [x.shape[axis] for axis in axes]
    spectrum = rfftn(functools.reduce(_shuffled, axes, x), None, axes)

    def twiddle(axis: int) -> Array:
        angles = _counted(x, axis, spectrum.shape[axis]) * (-math.pi / (2 * x.shape[axis]))
        return jax.lax.complex(jnp.cos(angles), jnp.sin(angles))

    for axis in leading:
        spectrum = (
            twiddle(axis) * spectrum + jnp.conj(twiddle(axis)) * _opposite(spectrum, axis)
        ) / 2
    halves = (
        jax.lax.slice_in_dim(g, 0, sizes[-1] // 2 + 1, axis=last)
        for g in (gains, _opposite(gains, last))
    )
    spectrum = jnp.conj(twiddle(last)) * _scaled(twiddle(last) * spectrum, *halves)
    for axis in leading:
        others = jnp.where(_counted(x, axis, x.shape[axis]) > 0, _opposite(spectrum, axis), 0)
        spectrum = jnp.conj(twiddle(axis)) * (spectrum - 1j * others)
    return functools.reduce(_unshuffled, axes, irfftn(spectrum, sizes, axes))


def _counted(like: Array, axis: int, size: int) -> Array:
    shape = [size if k == axis else 1 for k in range(like.ndim)]
    return jax.lax.broadcasted_iota(like.dtype, shape, axis)


def _scaled(z: Array, real: Array, imaginary: Array) -> Array:
    return jax.lax.complex(real * jnp.real(z), imaginary * jnp.imag(z))


def _opposite(x: Array, axis: int) -> Array:
    """The entries at −k."""
    return _taken(x, -np.arange(x.shape[axis]) % x.shape[axis], axis)


def _order(size: int) -> np.ndarray:
    return np.append(np.arange(0, size, 2), np.arange(1, size, 2)[::-1])


def _shuffled(x: Array, axis: int) -> Array:
    return _taken(x, _order(x.shape[axis]), axis)


def _unshuffled(x: Array, axis: int) -> Array:
    return _taken(x, np.argsort(_order(x.shape[axis])), axis)


def _taken(x: Array, order: np.ndarray, axis: int) -> Array:
    index = (slice(None),) * axis + (order.astype(np.int32),)
    return x.at[index].get(mode="promise_in_bounds", unique_indices=True)
