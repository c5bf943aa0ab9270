"""Where the data are, which decides how they are solved and whether NumPy may read them.

On a CPU, `np.asarray` of a JAX array is a free view. On an accelerator it is a blocking copy, which
JAX keeps in host memory for as long as the array lives. So only small arrays are read from there.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

# Copying so many entries from an accelerator takes about as long as one wait for it.
MOST_TRANSFERRED = 2**16

compiling_for = jax.make_user_context()
"""Within `compiling_for("gpu")`, all data count as being on that platform. It keys JAX's caches."""


def default_device() -> Any:
    """The device that computes with arrays that are not committed to one."""
    chosen = jax.default_device.value
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


def platform_of(*data: Any) -> str:
    """Where a computation on these pytrees runs: "cpu", "gpu" or "tpu".

    A traced array does not say where it is, so under a caller's jit this is the default platform.
    """
    if compiling_for.value:
        return compiling_for.value
    for leaf in jax.tree.leaves(data):
        if _is_concrete(leaf) and leaf.committed:
            return _platform_holding(leaf)
    chosen = jax.default_device.value or jax.default_backend()
    return getattr(chosen, "platform", chosen)


def has_float64(*data: Any) -> bool:
    """Whether the platform of these pytrees has float64 in hardware."""
    return platform_of(*data) in ("cpu", "gpu")


def is_at_hand(*data: Any) -> bool:
    """Whether NumPy can read each concrete array in these pytrees at no notable cost."""
    return not any(map(_stays_on_device, jax.tree.leaves(data)))


def numpy_if_at_hand(array: Any) -> Any:
    """A concrete array as NumPy's, which compiles nothing, unless it should stay on its device.

    Use the result through the operators and methods that both kinds have.
    """
    return array if _stays_on_device(array) else np.asarray(array)


def summary_of(function: Callable[[Any], Any], array: Any) -> np.ndarray:
    """A small result of a concrete array: from NumPy, or from one program on the array's device."""
    return np.asarray(
        jax.jit(function)(array) if _stays_on_device(array) else function(np.asarray(array))
    )


def read_slice(array: Any, index: Any) -> np.ndarray:
    """A part of a concrete array, which is cut out before it is copied to the host."""
    return np.asarray(numpy_if_at_hand(array)[index])


@contextlib.contextmanager
def explaining_memory(*data: Any) -> Iterator[None]:
    """Turn XLA's error for a failed allocation into a `MemoryError` with the remedies."""
    try:
        yield
    except jax.errors.JaxRuntimeError as error:
        if not any(sign in str(error) for sign in ("RESOURCE_EXHAUSTED", "Out of memory")):
            raise
        size = sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(data))
        raise MemoryError(
            f"This problem does not fit in the memory of the {platform_of(*data).upper()}. Its "
            f"data take {size / 1e9:.3g} GB, and a solve can take several times as much. Use "
            "float32, solve fewer points at once, or shard the data over several devices. "
            f"XLA reports: {str(error).splitlines()[0]}"
        ) from error


def _is_concrete(leaf: Any) -> bool:
    return isinstance(leaf, Array) and not isinstance(leaf, jax.core.Tracer)


def _stays_on_device(leaf: Any) -> bool:
    is_large = _is_concrete(leaf) and leaf.size > MOST_TRANSFERRED
    return is_large and (compiling_for.value or _platform_holding(leaf)) != "cpu"


def _platform_holding(array: Any) -> str:
    return next(iter(array.sharding.device_set)).platform
