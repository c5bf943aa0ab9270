"""Compiling the entry points, with less effort where the compiler would be the whole cost.

A solver is a few hundred tiny kernels. For a small problem on a CPU, optimising their machine code
takes seconds and saves about a millisecond per solve, so a plain call skips it. Inside the caller's
own `jit`, `vmap` or `grad`, XLA's defaults apply. So they do for larger problems, unless the solver
`compiles_lightly`: it spends its time in matrix products, and runs as fast with half the compiling.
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
# These passes copy each nested loop many times. XLA ignores a name that it does not know.
_LOOP_PASSES = (
    "while-loop-invariant-code-motion,simplify-while-loops,while-loop-constant-sinking,"
    "while-loop-trip-count-annotator"
)
_LIGHT = _QUICK | {"xla_backend_optimization_level": 1, "xla_disable_hlo_passes": _LOOP_PASSES}
Options = tuple[tuple[str, Any], ...]


def compiled(function: Callable[P, T]) -> Callable[P, T]:
    """`eqx.filter_jit`, compiling quickly when called directly on small arrays."""

    @functools.wraps(function)
    def on_any_mesh(*args: P.args, **kwargs: P.kwargs) -> T:
        return with_auto_axes(function, *args, **kwargs)

    @functools.cache
    def under(options: Options) -> Callable[P, T]:
        return eqx.filter_jit(on_any_mesh, compiler_options=dict(options) or None)  # type: ignore[call-overload]

    @functools.wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        return under(_options_for(args, kwargs))(*args, **kwargs)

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


def _options_for(args: tuple, kwargs: dict[str, Any]) -> Options:
    """Where the call departs from XLA's defaults."""
    # A nested jit takes no compiler options.
    if not is_plain_call((args, kwargs)) or jax.default_backend() != "cpu":
        return ()
    size = sum(leaf.size for leaf in jax.tree.leaves((args, kwargs)) if eqx.is_array(leaf))
    quick = size <= getattr(args[0], "small_size", SMALL)
    light = any(getattr(x, "compiles_lightly", False) for x in args)
    options = (_LIGHT if light else {}) | (_QUICK if quick else {})
    return _known(tuple(options.items())) if options else ()


@functools.cache
def _known(wanted: Options) -> Options:
    """Those of the options that this release of XLA knows."""
    empty = jax.jit(lambda x: x).lower(np.float32(0))

    def known(*options: tuple[str, Any]) -> bool:
        try:
            empty.compile(compiler_options=dict(options))
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return wanted if known(*wanted) else tuple(filter(known, wanted))
