"""Seeing which arrays are read back to the host, on any platform.

`jax.transfer_guard` is silent on a CPU, where NumPy reads an array's memory in place through the
buffer protocol. Without that protocol NumPy takes the way that it takes from a GPU, which is
watched here.
"""

import contextlib
import ctypes
import traceback
from unittest import mock

import jax.numpy as jnp

# In a type object, the place of the pointer `tp_as_buffer`; and the number of its first slot.
_AS_BUFFER, _GET_BUFFER = 20, 1


@contextlib.contextmanager
def _without_buffers(kind):
    pointer = ctypes.c_void_p.from_address(id(kind) + _AS_BUFFER * ctypes.sizeof(ctypes.c_void_p))
    get_slot = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_int)
    expected = get_slot(("PyType_GetSlot", ctypes.pythonapi))(kind, _GET_BUFFER)
    assert ctypes.c_void_p.from_address(pointer.value).value == expected
    before, pointer.value = pointer.value, None
    try:
        yield
    finally:
        pointer.value = before


@contextlib.contextmanager
def staying_on_device(most=2**16):
    """A list of the shapes that are read. It fails if one has over `most` entries."""
    kind, shapes, reads = type(jnp.zeros(())), [], []
    fetch = kind._value.fget

    def watched(array):
        shapes.append(array.shape)
        if array.size > most:
            frames = [x for x in traceback.extract_stack() if "jaxopt_bregman" in x.filename]
            reads.append((array.shape, *(f"{x.filename}:{x.lineno}" for x in frames[-2:])))
        return fetch(array)

    with _without_buffers(kind), mock.patch.object(kind, "_value", property(watched)):
        yield shapes
    assert not reads, f"These arrays were read back to the host: {reads}"
