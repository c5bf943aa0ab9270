"""Turning what users pass (lists, integers, data frames) into float arrays of one precision."""

import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from .devices import MOST_TRANSFERRED, is_at_hand, platform_of
from .dlpack import imported, is_foreign
from .frames import columns_of, is_frame, numeric

_ALIGNMENT = 64  # Bytes.
_TILE = 256


def as_float(name: str, value: Any, dtype: DTypeLike | None = None) -> Array:
    """Convert the argument called `name`, or say why it is not an array of real numbers.

    Without `dtype`, float32 and float64 are kept, half precision is widened to float32, and
    anything else takes JAX's default float.
    """
    array = _as_array(name, value)
    if jnp.issubdtype(array.dtype, jnp.complexfloating):
        raise ValueError(f"{name} must be real, but its dtype is {array.dtype}.")
    if dtype is None:
        narrow = jnp.issubdtype(array.dtype, jnp.floating) and array.dtype.itemsize <= 4
        dtype = np.float32 if narrow else jax.dtypes.canonicalize_dtype(np.float64)
    if isinstance(array, np.ndarray):
        return _copy_to_device(array, np.dtype(dtype))
    return array if array.dtype == dtype and not array.weak_type else array.astype(dtype)


def as_shaped(
    name: str, value: Any, shape: tuple[int, ...], dtype: DTypeLike | None, why: str
) -> Array:
    """Like `as_float`, for an argument whose shape is known; `why` explains that shape."""
    array = as_float(name, value, dtype)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, {why}, but has shape {array.shape}.")
    return array


def as_scalar(name: str, value: Any, dtype: DTypeLike | None = None) -> Array:
    """Like `as_float`, for a single number."""
    return as_shaped(name, value, (), dtype, "a single number (use path or vmap for several)")


def as_spread(name: str, value: Any, size: int, dtype: DTypeLike | None, what: str) -> Array:
    """Like `as_float`, for one number or one for each of `size` things that `what` names."""
    array = as_float(name, value, dtype)
    if array.shape not in ((), (size,)):
        raise ValueError(
            f"{name} must be a number or have one entry per {what}, {size}, "
            f"but has shape {array.shape}."
        )
    return array


def as_limits(name: str, pair: Any) -> tuple[Any, Any]:
    """A pair (lo, hi), with infinities for None."""
    if isinstance(pair, str | dict) or not hasattr(pair, "__len__") or len(pair) != 2:
        raise ValueError(f"{name} must be a pair (lo, hi), but is {pair!r}.")
    low, high = map(imported, pair)
    return -np.inf if low is None else low, np.inf if high is None else high


def shared_dtype(*values: Any) -> DTypeLike:
    """The precision of the widest float array among `values`. Lists and integers have no say."""
    sizes = [size for size in map(_float_size, values) if size]
    widest = np.float32 if sizes and max(sizes) <= 4 else np.float64
    return jax.dtypes.canonicalize_dtype(widest)


def is_narrower(value: Any, dtype: DTypeLike) -> bool:
    """Whether it is an array of floats with fewer digits than `dtype` has."""
    return 0 < _float_size(value) < np.dtype(dtype).itemsize


def _float_size(value: Any) -> int:
    """The bytes in one entry of an array of floats, and zero for anything else."""
    dtype: Any = getattr(value, "dtype", None)
    if isinstance(dtype, np.dtype):
        return dtype.itemsize if jnp.issubdtype(dtype, jnp.floating) else 0
    return dtype.itemsize if getattr(dtype, "is_floating_point", False) else 0  # PyTorch.


def concrete(value: Array) -> np.ndarray | None:
    """The numbers in `value`, or None under jit or vmap. Plain `jax.grad` does know them."""
    if isinstance(value, jax.core.Tracer):
        value = jax.lax.stop_gradient(value)
    return None if isinstance(value, jax.core.Tracer) else np.asarray(value)


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """`np.empty` at an address where XLA on a CPU takes the array over, and does not copy it."""
    length = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(length + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + length].view(dtype).reshape(shape)


def _copy_to_device(array: np.ndarray, dtype: np.dtype) -> Array:
    """Without a copy, a later write to `array` would change the problem.

    On a CPU, NumPy's is five times faster than that of `jax.device_put`, and converts on the way.
    """
    is_ready = array.dtype == dtype and array.flags.c_contiguous
    if is_ready and array.size > MOST_TRANSFERRED and platform_of() != "cpu":
        with jax.ensure_compile_time_eval():  # The transfer is the copy, once it has ended.
            return jax.device_put(array, may_alias=False).block_until_ready()
    copy = aligned_empty(array.shape, dtype)
    with np.errstate(over="ignore"):  # Reported as an infinite entry by the problem's checks.
        if array.ndim == 2 and array.strides[0] < array.strides[1]:
            # A data frame is stored by columns. It is turned in tiles that stay in cache.
            for i, j in itertools.product(*(range(0, n, _TILE) for n in array.shape)):
                copy[i : i + _TILE, j : j + _TILE] = array[i : i + _TILE, j : j + _TILE]
        else:
            copy[...] = array
    return jax.device_put(copy)


def _vet_frame(name: str, frame: Any) -> None:
    """Name any column that has text or missing values. Infinities can be right."""
    whole = np.asarray(frame)
    if whole.dtype.kind in "biu" or (whole.dtype.kind == "f" and not np.isnan(whole).any()):
        return
    for label, column in columns_of(frame).items():
        try:
            numeric(label, column, "Convert it to numbers, or drop it.", allow_infinite=True)
        except ValueError as error:
            raise ValueError(f"{name} must hold numbers, and no NaN. {error}") from None


def _as_array(name: str, value: Any) -> Any:
    value = imported(value)
    if isinstance(value, jax.Array):
        return value
    first = value[0] if isinstance(value, list | tuple) and value else None
    if is_stack := isinstance(first, jax.Array) or is_foreign(first):
        value = list(map(imported, value))
    if hasattr(value, "todense"):
        raise ValueError(f"{name} is a sparse matrix, but this argument must be dense.")
    if isinstance(value, np.ma.MaskedArray):
        return np.ma.filled(value.astype(float), np.nan)
    if hasattr(value, "columns") and is_frame(value):
        _vet_frame(name, value)
    try:
        if is_stack and not is_at_hand(value):
            return jnp.asarray(value)
        array = np.asarray(value)
        if array.dtype.kind in "OSU":
            text = next((x for x in array.flat if isinstance(x, str | bytes)), None)
            if text is not None:
                raise ValueError(f"it contains the text {str(text)!r}")
            return array.astype(float)
    except jax.errors.TracerArrayConversionError:  # A list of traced numbers.
        return jnp.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}.") from None
    if array.dtype.kind in "mM":
        raise ValueError(f"{name} must hold numbers, but its dtype is {array.dtype}.")
    return array
