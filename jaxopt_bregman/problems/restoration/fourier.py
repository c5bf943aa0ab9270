"""The fast Fourier transforms of a restoration, which avoid a deadlock in two releases of JAX.

On a CPU, jaxlib 0.11.1 and 0.11.2 run a transform in XLA's thread pool, and make it wait there for
its own parts (openxla/xla pull request 46347). Once each thread holds a transform, none goes on. A
single line is never split into parts, and nor are fewer than 32768 entries. So under those releases
the lines are transformed a few at a time. Unlike a compiler option, that also works under jit.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
from jax import Array
from jax.custom_batching import custom_vmap

_DEADLOCKS = jaxlib.__version__ in ("0.11.1", "0.11.2")
_UNSPLIT = 2**15 - 1


def fftn(x: Array, sizes: Sequence[int] | None, axes: Sequence[int]) -> Array:
    """`jnp.fft.fftn`."""
    return _chosen(jnp.fft.fftn, _fftn, x, sizes or [x.shape[axis] for axis in axes], axes)


def rfftn(x: Array, sizes: Sequence[int] | None, axes: Sequence[int]) -> Array:
    """`jnp.fft.rfftn`."""
    return _chosen(jnp.fft.rfftn, _rfftn, x, sizes or [x.shape[axis] for axis in axes], axes)


def irfftn(spectrum: Array, sizes: Sequence[int], axes: Sequence[int]) -> Array:
    """`jnp.fft.irfftn`, for a spectrum that `rfftn` could have given at these sizes."""
    return _chosen(jnp.fft.irfftn, _irfftn, spectrum, sizes, axes)


def _chosen(usual: Callable, in_pieces: Callable, x: Array, sizes: Any, axes: Any) -> Array:
    if not (_DEADLOCKS and axes):
        return usual(x, sizes, axes)
    cpu, other = (functools.partial(f, s=sizes, axes=axes) for f in (in_pieces, usual))
    return jax.lax.platform_dependent(x, cpu=cpu, default=other)


def _fftn(x: Array, s: Sequence[int], axes: Sequence[int]) -> Array:
    z = x if jnp.iscomplexobj(x) else jax.lax.complex(x, jnp.zeros_like(x))
    for size, axis in zip(s, axes, strict=True):
        lines = jnp.moveaxis(z, axis, -1)
        lines = jnp.pad(lines, [(0, 0)] * (z.ndim - 1) + [(0, size - z.shape[axis])])
        # The transform is the solution of a symmetric system, which gives it all its derivatives.
        lines = jax.lax.custom_linear_solve(
            jnp.fft.ifft, lines, lambda _, b: _fft_in_pieces(b), symmetric=True
        )
        z = jnp.moveaxis(lines, -1, axis)
    return z


def _rfftn(x: Array, s: Sequence[int], axes: Sequence[int]) -> Array:
    half = jax.lax.slice_in_dim(_fftn(x, s[-1:], axes[-1:]), 0, s[-1] // 2 + 1, axis=axes[-1])
    return _fftn(half, s[:-1], axes[:-1])


def _irfftn(spectrum: Array, s: Sequence[int], axes: Sequence[int]) -> Array:
    """The inverse is the conjugate of the transform of the conjugate, over the number of terms."""
    half, last = _fftn(jnp.conj(spectrum), s[:-1], axes[:-1]), axes[-1]
    mirrored = jnp.flip(jax.lax.slice_in_dim(half, 1, (s[-1] + 1) // 2, axis=last), last)
    whole = jnp.concatenate([half, jnp.conj(mirrored)], last)
    return jnp.real(_fftn(whole, s[-1:], axes[-1:])) / math.prod(s)


@custom_vmap
def _fft_in_pieces(lines: Array) -> Array:
    flat, count = lines.reshape(-1, lines.shape[-1]), max(_UNSPLIT // lines.shape[-1], 1)
    return jax.lax.map(jnp.fft.fft, flat, batch_size=count).reshape(lines.shape)


@_fft_in_pieces.def_vmap
def _(size: int, batched: Any, lines: Array) -> tuple[Array, bool]:
    """A batch adds lines, and does not make the pieces larger."""
    return _fft_in_pieces(lines), True
