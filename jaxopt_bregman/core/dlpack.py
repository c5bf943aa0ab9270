"""Arrays of other libraries, such as CuPy and PyTorch, which are taken through DLPack."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_HOST = 1, 3  # DLPack's codes for ordinary and for page-locked host memory.


def is_foreign(value: Any) -> bool:
    """Whether it is a dense array that offers DLPack, and is neither NumPy's nor JAX's."""
    offers = hasattr(value, "__dlpack__") and hasattr(value, "shape")  # Arrow's have no shape.
    if not offers or isinstance(value, np.ndarray | jax.Array):
        return False
    return "sparse" not in str(getattr(value, "layout", ""))  # PyTorch.


def imported(value: Any) -> Any:
    """A foreign array where it lies: as NumPy's on the host, and as JAX's on a device.

    The JAX array is a copy, or a later write by the other library would change the problem. NumPy's
    arrays are copied later, like any others. Any other value is returned as it is.
    """
    if not is_foreign(value):
        return value
    value = _exportable(value)
    if value.__dlpack_device__()[0] in _HOST:
        return np.from_dlpack(value)
    narrows = jax.dtypes.canonicalize_dtype(float) == np.float32
    with jax.ensure_compile_time_eval(), jax.enable_x64(True):
        array = jnp.from_dlpack(value)
        dtype = _narrow_dtype(array) if narrows else array.dtype
        return jnp.array(array, dtype).block_until_ready()


def _narrow_dtype(array: jax.Array) -> Any:
    """What JAX holds it in without x64. An integer that would wrap around is rounded instead."""
    if array.dtype.itemsize < 8 or array.dtype.kind == "c":
        return array.dtype
    whole = array.dtype.kind != "f" and jnp.abs(array).max(initial=0) <= np.iinfo(np.int32).max
    return np.int32 if whole else np.float32


def _exportable(value: Any) -> Any:
    """JAX takes only contiguous arrays, NumPy has no bfloat16, and DLPack carries no gradient."""
    if hasattr(value, "detach"):  # PyTorch.
        value = value.detach().contiguous()
        return value.float() if "bfloat16" in str(value.dtype) else value
    is_contiguous = getattr(getattr(value, "flags", None), "c_contiguous", True)  # CuPy.
    return value if is_contiguous else value.copy(order="C")
