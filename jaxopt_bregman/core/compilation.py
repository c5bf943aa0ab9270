"""Compiling the entry points, with less effort where the compiler would be the whole cost.

A solver is a few hundred tiny kernels. For a small problem on a CPU, optimising their machine code
takes seconds and saves about a millisecond per solve, so a plain call skips it. Inside the caller's
own `jit`, `vmap` or `grad`, and for larger problems, XLA's defaults apply.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np

from .meshes import with_auto_axes

P = ParamSpec("P")
T = TypeVar("T")

SMALL = 2**16  # Entries in all arguments together. A first argument may have its own `small_size`.
_QUICK: dict[str, Any] = {
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 2,
}


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """`eqx.filter_jit`, compiling quickly when called directly on small arrays."""

    @functools.wraps(function)
    def on_any_mesh(*args: P.args, **kwargs: P.kwargs) -> T:
        return with_auto_axes(function, *args, **kwargs)

    thorough = eqx.filter_jit(on_any_mesh)

    @functools.cache
    def quick() -> Callable[P, T]:
        return eqx.filter_jit(on_any_mesh, compiler_options=_quick_options())  # type: ignore[call-overload]

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        limit = getattr(args[0], "small_size", SMALL)
        return (quick() if _is_small_plain_call((args, kwargs), limit) else thorough)(
            *args, **kwargs
        )

    return call


def shapes_of(function: Callable[..., Any], *arguments: Any) -> Any:
    """`eqx.filter_eval_shape`, but traced only once for arguments of the same shapes."""
    leaves, structure = jax.tree.flatten(arguments)
    shaped = [eqx.is_array(x) or isinstance(x, jax.ShapeDtypeStruct) for x in leaves]
    key = tuple(
        jax.ShapeDtypeStruct(x.shape, x.dtype) if is_array else x
        for x, is_array in zip(leaves, shaped, strict=True)
    )
    return _shapes_of(function, structure, key, jax.dtypes.canonicalize_dtype(float))


@functools.lru_cache(maxsize=256)
def _shapes_of(function: Callable[..., Any], structure: Any, leaves: tuple, widest: Any) -> Any:
    return eqx.filter_eval_shape(function, *jax.tree.unflatten(structure, leaves))


def _is_small_plain_call(arguments: Any, limit: int) -> bool:
    arrays = [leaf for leaf in jax.tree.leaves(arguments) if eqx.is_array(leaf)]
    # Under jit even an operation on a constant is traced. A nested jit takes no compiler options.
    probe = jax.lax.stop_gradient(np.float32(0))
    if any(isinstance(array, jax.core.Tracer) for array in (probe, *arrays)):
        return False
    return sum(array.size for array in arrays) <= limit and jax.default_backend() == "cpu"


@functools.cache
def _quick_options() -> dict[str, Any]:
    """Those of the options that this release of XLA knows."""
    empty = jax.jit(lambda x: x).lower(np.float32(0))

    def known(name: str) -> bool:
        try:
            empty.compile(compiler_options={name: _QUICK[name]})
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {name: value for name, value in _QUICK.items() if known(name)}
