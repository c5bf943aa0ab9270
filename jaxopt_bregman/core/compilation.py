"""Compiling the entry points, with less effort where the compiler would be the whole cost.

A solver is a few hundred tiny kernels. For a small problem on a CPU, optimising their machine code
takes seconds and saves about a millisecond per solve, so a plain call skips it. Inside the caller's
own `jit`, `vmap` or `grad`, XLA's defaults apply. So they do for larger problems, unless the family
names a lower `optimization_level` at which it runs as fast.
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
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_parallel_codegen_split_count": 2,
}


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """`eqx.filter_jit`, compiling quickly when called directly on small arrays."""

    @functools.wraps(function)
    def on_any_mesh(*args: P.args, **kwargs: P.kwargs) -> T:
        return with_auto_axes(function, *args, **kwargs)

    @functools.cache
    def at(level: int | None) -> Callable[P, T]:
        options = None if level is None else _options(level)
        return eqx.filter_jit(on_any_mesh, compiler_options=options)  # type: ignore[call-overload]

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        return at(_level(args[0], (args, kwargs)))(*args, **kwargs)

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


def is_plain_call(arguments: Any) -> bool:
    """Whether a call with these arguments stands outside any jit, vmap or grad."""
    probe = jax.lax.stop_gradient(np.float32(0))  # Under jit even this is traced.
    return not any(isinstance(x, jax.core.Tracer) for x in (probe, *jax.tree.leaves(arguments)))


def _level(subject: Any, arguments: Any) -> int | None:
    """LLVM's level of optimisation for a call, or None for XLA's defaults."""
    # A nested jit takes no compiler options.
    if not is_plain_call(arguments) or jax.default_backend() != "cpu":
        return None
    size = sum(leaf.size for leaf in jax.tree.leaves(arguments) if eqx.is_array(leaf))
    if size <= getattr(subject, "small_size", SMALL):
        return 0
    return getattr(subject, "optimization_level", None)


@functools.cache
def _options(level: int) -> dict[str, Any]:
    """Those of the options that this release of XLA knows."""
    empty = jax.jit(lambda x: x).lower(np.float32(0))

    def known(options: dict[str, Any]) -> bool:
        try:
            empty.compile(compiler_options=options)
        except jax.errors.JaxRuntimeError:
            return False
        return True

    wanted = _QUICK | {"xla_backend_optimization_level": level}
    return wanted if known(wanted) else {k: x for k, x in wanted.items() if known({k: x})}
