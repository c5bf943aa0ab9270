"""The operator of deblurring."""

import functools
import itertools
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.fft import next_fast_len

from ...core.arrays import as_float
from ...numerics.algebra import dot, ratio
from ...numerics.operators import LinearOperator
from .fourier import fftn, irfftn, rfftn

_FEW_TAPS = 32  # Up to so many, shifted copies are faster than the FFT, and quick to compile.
_PADDINGS = {"reflect": "symmetric", "wrap": "wrap"}  # NumPy's names for them.


class Convolution(LinearOperator):
    """What `scipy.ndimage.convolve` computes, through the FFT unless the kernel is small.

    Args:
        kernel: An array with as many axes as the image, and no larger along any. Its centre is at
            `size // 2`. In `Restore` it may leave out the prior's channel axis.
        boundary: How the image goes on beyond its edge: "reflect" (c b a | a b c) or "wrap".
        shape: That of the image. `Restore` fills it in.
    """

    kernel: Array
    boundary: str = eqx.field(static=True)
    shape: tuple[int, ...] | None = eqx.field(static=True)

    def __init__(self, kernel: Any, boundary: str = "reflect", *, shape: Any = None) -> None:
        if not isinstance(boundary, str) or boundary not in _PADDINGS:
            raise ValueError(f'boundary must be "reflect" or "wrap", but is {boundary!r}.')
        self.kernel, self.boundary = as_float("kernel", kernel), boundary
        if self.kernel.size == 0 or self.kernel.ndim == 0:
            raise ValueError(f"kernel must be a non-empty array, not of shape {self.kernel.shape}.")
        self.shape = None if shape is None else self._fitting(tuple(shape))

    def apply(self, x: Array) -> Array:
        x = as_float("x", x)
        return self.planned(x.shape, x.dtype).apply(x)

    def adjoint(self, y: Array) -> Array:
        y = as_float("y", y)
        return self.planned(y.shape, y.dtype).adjoint(y)

    def input_zeros(self) -> Array:
        if self.shape is None:
            raise ValueError("Outside Restore, a Convolution needs the image's shape=.")
        return jnp.zeros(self.shape, self.kernel.dtype)

    def norm(self, source: float = 2, target: float = 2) -> Array:
        if (source, target) != (2, 2):
            return super().norm(source, target)
        return jnp.sqrt(jnp.max(self.squared_gains()))

    def planned(self, shape: tuple[int, ...], dtype: Any) -> LinearOperator:
        """For images of this kind, with all that the products share worked out."""
        shape, kernel = self._fitting(shape), self._centred().astype(dtype)
        axes = tuple(axis for axis, size in enumerate(kernel.shape) if size > 1)
        plan = Plan(kernel, shape, axes, tuple(n // 2 for n in kernel.shape), self.boundary, None)
        if self.kernel.size <= _FEW_TAPS:
            return plan
        circle = self.boundary == "wrap"
        margins = (0,) * len(shape) if circle else plan.margins
        lengths = [
            n if circle else next_fast_len(n + 2 * m, True)
            for n, m in zip(shape, margins, strict=True)
        ]
        sizes = tuple(lengths[axis] for axis in axes)
        return Plan(self._spectrum(sizes, axes, dtype), shape, axes, margins, self.boundary, sizes)

    def squared_gains(self) -> Array:
        """A bound on AᵀA at each frequency, of the FFT if it wraps and otherwise of the DCT.

        Each part of the kernel that is even or odd along every axis takes a cosine to a wave of the
        same frequency. A symmetric kernel has only one such part, and then the bound is exact.
        """
        shape, dtype = self.input_zeros().shape, self.kernel.dtype
        if self.boundary == "wrap":
            return self._wrapped_gains(shape)
        kernel = self._centred()
        parts = [kernel]
        for axis, (size, taps) in enumerate(zip(shape, kernel.shape, strict=True)):
            angles = np.outer(np.arange(size), np.arange(taps) - taps // 2) * math.pi / size
            waves = [np.cos(angles), np.sin(angles)] if taps > 1 else [np.ones((1, 1))]
            parts = [_along(axis, wave.astype(dtype), part) for part in parts for wave in waves]
        sizes = [jnp.max(jnp.abs(part)) for part in parts]
        shares = (part * ratio(part, size) for part, size in zip(parts, sizes, strict=True))
        return sum(sizes) * functools.reduce(jnp.add, shares)

    def is_diagonal(self) -> Array:
        """Whether `squared_gains` are exact, to a thousandth of the largest entry of the kernel."""
        kernel = self._centred()
        skews = [jnp.abs(kernel - jnp.flip(kernel, axis)) for axis in range(kernel.ndim)]
        return (jnp.max(jnp.stack(skews)) <= jnp.max(jnp.abs(kernel)) / 1000) | (
            self.boundary == "wrap"
        )

    def _wrapped_gains(self, shape: tuple[int, ...]) -> Array:
        axes = tuple(axis for axis, size in enumerate(self.kernel.shape) if size > 1)
        spectrum = fftn(self.kernel, [shape[axis] for axis in axes], axes)
        return jnp.real(spectrum) ** 2 + jnp.imag(spectrum) ** 2

    def _centred(self) -> Array:
        """The kernel with an odd size along each axis."""
        return jnp.pad(self.kernel, [(0, 1 - size % 2) for size in self.kernel.shape])

    def _spectrum(self, sizes: tuple[int, ...], axes: tuple[int, ...], dtype: Any) -> Array:
        room = dict(zip(axes, sizes, strict=True))
        widths = [(0, room.get(axis, 1) - size) for axis, size in enumerate(self.kernel.shape)]
        kernel = jnp.pad(self.kernel.astype(dtype), widths)
        kernel = jnp.roll(kernel, [-(self.kernel.shape[axis] // 2) for axis in axes], axes)
        return rfftn(kernel, None, axes)

    def _fitting(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        own = self.kernel.shape
        if len(own) != len(shape):
            raise ValueError(
                f"kernel must have as many axes as the image, {len(shape)}, but has shape {own}. "
                "For colours, give the prior a channel_axis."
            )
        if any(taps > size for taps, size in zip(own, shape, strict=True)):
            raise ValueError(f"kernel has shape {own}, and so is larger than the image, {shape}.")
        return shape


class Plan(LinearOperator):
    """Pad by the margins, convolve, and crop. With `sizes` the weights are the kernel's FFT."""

    weights: Array
    shape: tuple[int, ...] = eqx.field(static=True)
    axes: tuple[int, ...] = eqx.field(static=True)
    margins: tuple[int, ...] = eqx.field(static=True)
    boundary: str = eqx.field(static=True)
    sizes: tuple[int, ...] | None = eqx.field(static=True)

    def apply(self, x: Array) -> Array:
        mode: Any = _PADDINGS[self.boundary]
        padded = jnp.pad(x, [(m, m) for m in self.margins], mode)
        if self.sizes is None:
            return _shifted_sum(padded, jnp.flip(self.weights), self.shape)
        whole = self._filtered(padded, self.weights)
        return whole[tuple(slice(m, m + n) for m, n in zip(self.margins, self.shape, strict=True))]

    def adjoint(self, y: Array) -> Array:
        shape = tuple(n + 2 * m for m, n in zip(self.margins, self.shape, strict=True))
        if self.sizes is None:
            wide = _shifted_sum(
                jnp.pad(y, [(2 * m, 2 * m) for m in self.margins]), self.weights, shape
            )
        else:
            wide = jnp.pad(y, [(m, m) for m in self.margins])
            wide = self._filtered(wide, jnp.conj(self.weights))[tuple(map(slice, shape))]
        return functools.reduce(self._folded, self.axes, wide)

    def input_zeros(self) -> Array:
        return jnp.zeros(self.shape, jnp.real(self.weights).dtype)

    def response(self, axes: tuple[int, ...]) -> Array:
        """On a circle: the factor on each entry of the real FFT along these axes."""
        if self.sizes is not None and axes == self.axes:
            return self.weights
        corner = tuple(0 if axis in axes else slice(None) for axis in range(len(self.shape)))
        return rfftn(self.apply(self.input_zeros().at[corner].set(1)), None, axes)

    def _filtered(self, x: Array, weights: Array) -> Array:
        assert self.sizes is not None
        spectrum = rfftn(x, self.sizes, self.axes)
        return irfftn(weights * spectrum, self.sizes, self.axes)

    def _folded(self, x: Array, axis: int) -> Array:
        """The adjoint of padding along one axis."""
        margin, size = self.margins[axis], self.shape[axis]
        if not margin:
            return x
        before, middle, after = jnp.split(x, [margin, margin + size], axis)
        mirrored = self.boundary == "reflect"
        head, tail = (jnp.flip(v, axis) for v in (before, after)) if mirrored else (after, before)

        def placed(part: Array, widths: tuple[int, int]) -> Array:
            return jnp.pad(part, [widths if k == axis else (0, 0) for k in range(x.ndim)])

        return middle + placed(head, (0, size - margin)) + placed(tail, (size - margin, 0))


def _shifted_sum(x: Array, weights: Array, shape: tuple[int, ...]) -> Array:
    def term(offset: tuple[int, ...]) -> Array:
        return weights[offset] * jax.lax.slice(x, offset, np.add(offset, shape).tolist())

    return functools.reduce(jnp.add, map(term, itertools.product(*map(range, weights.shape))))


def _along(axis: int, matrix: np.ndarray, x: Array) -> Array:
    return jnp.moveaxis(dot(jnp.moveaxis(x, axis, -1), jnp.asarray(matrix.T)), -1, axis)
