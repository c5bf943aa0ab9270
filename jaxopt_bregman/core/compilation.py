"""Compiling the entry points, with less effort where the compiler would be the whole cost.

A solver is a few hundred tiny kernels. For a small problem on a CPU, optimising their machine code
takes seconds and saves about a millisecond per solve, so a plain call skips it. Inside the caller's
own `jit` or `vmap`, XLA's defaults apply. So they do for larger problems, unless the solver
`compiles_lightly`: it spends its time in matrix products, and runs as fast with half the compiling.

On a GPU, XLA compiles and times several versions of every kernel, however small. A plain call skips
that too, since the first version reads large arrays at the full bandwidth.
"""

import contextlib
import dataclasses
import functools
import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, NamedTuple, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import get_opaque_trace_state

from .devices import compiling_for, platform_of
from .meshes import is_placed, with_auto_axes
from .programs import Program, program_for
from .saved_programs import file_for

P = ParamSpec("P")
T = TypeVar("T")

SMALL = 2**16  # Entries in all arguments together. A first argument may have its own `small_size`.
# These passes copy each nested loop many times. XLA ignores a name that it does not know.
_LOOP_PASSES = (
    "while-loop-invariant-code-motion,simplify-while-loops,while-loop-constant-sinking,"
    "while-loop-trip-count-annotator"
)
_QUICK: dict[str, Any] = {
    "xla_disable_hlo_passes": _LOOP_PASSES,
    "xla_backend_optimization_level": 0,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_use_fusion_emitters": False,  # JAX 0.10.
    "xla_cpu_use_new_xtile_lowering": False,  # JAX 0.12.
    "xla_cpu_parallel_codegen_split_count": 2,
}
_LIGHT = _QUICK | {"xla_backend_optimization_level": 1}
# From JAX 0.12 on, XLA makes one kernel of a whole loop. That leaves a stencil only one core.
_FULL = (
    {"xla_disable_hlo_passes": "small-while-loop-hoisting"}
    if jax.__version_info__ >= (0, 12)
    else {}
)
_UNTIMED = {"xla_gpu_experimental_enable_fusion_autotuner": False}
_ARRAYS = jax.Array, jax.core.Tracer, np.ndarray, np.generic, jax.ShapeDtypeStruct
Options = tuple[tuple[str, Any], ...]
with jax.core.eval_context():
    _UNTRANSFORMED = get_opaque_trace_state()


class _Outline(NamedTuple):
    """A pytree without its arrays, whose places hold None."""

    structure: Any
    leaves: tuple
    types: tuple  # 1, 1.0 and True are equal.

    def filled(self, arrays: Iterable[Any]) -> Any:
        each = iter(arrays)
        return self.structure.unflatten(next(each) if x is None else x for x in self.leaves)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class _Static:
    outline: _Outline
    weak: tuple[bool, ...]  # Which arrays are weakly typed. A saved program does not tell.

    def __reduce__(self) -> tuple:
        # The structure of an Equinox module does not survive pickling, but the module does.
        return _static_of, (self.outline.filled(itertools.repeat(np.int8(0))), self.weak)


def _static_of(tree: Any, weak: tuple[bool, ...]) -> _Static:
    return _Static(_split(tree)[1], weak)


def _split(tree: Any) -> tuple[list, _Outline]:
    leaves, structure = jax.tree.flatten(tree)
    rest = tuple(None if isinstance(x, _ARRAYS) else x for x in leaves)
    arrays = [x for x, other in zip(leaves, rest, strict=True) if other is None]
    return arrays, _Outline(structure, rest, tuple(map(type, rest)))


class Call(NamedTuple):
    """A program with its arguments."""

    program: Program
    arrays: tuple[list, list]
    is_plain: bool

    def result(self) -> Any:
        """Run it."""
        run = self.program if self.is_plain and not is_jit_off() else self.program.function
        results, static = run(*self.arrays)
        return static.outline.filled(results)

    def shapes(self) -> Any:
        """Those of the result of a plain call."""
        results, static = self.program.outputs(self.arrays)
        return static.outline.filled(
            jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=x.sharding, weak_type=weak)
            for x, weak in zip(results, static.weak, strict=True)
        )

    def start_compiling(self) -> None:
        """For a plain call that will be made soon."""
        self.program.start_compiling(self.arrays)


class Compiled(Generic[P, T]):
    """A function under `jit`, with all but the arrays static, whose programs are kept for a while.

    The arrays of the keyword argument `donated` may be overwritten.
    """

    def __init__(self, function: Callable[P, T], *, lightly: bool = False) -> None:
        self._function, self._lightly = function, lightly
        functools.update_wrapper(self, function)

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> T:
        return self.bound(*args, **kwargs).result()

    def bound(self, *args: Any, **kwargs: Any) -> Call:
        """The call with these arguments, whose arrays may be shapes if it is only to compile."""
        donated, inner = _split(kwargs.pop("donated", None))
        arrays, outer = _split((args, kwargs))
        shapes = tuple(
            (x.shape, x.dtype, getattr(x, "weak_type", False)) for x in (*arrays, *donated)
        )
        plain = is_plain_call(arrays + donated)
        function, placed = self._function, plain and is_placed(arrays)
        platform = platform_of(arrays if placed else ())

        def build() -> Program:
            @functools.wraps(function, assigned=("__name__", "__qualname__"), updated=())
            def flat(arrays: list, donated: list) -> tuple[list, _Static]:
                args, kwargs = outer.filled(arrays)
                kwargs |= {"donated": inner.filled(donated)} if donated else {}
                with compiling_for(platform), highest_precision():
                    results, outline = _split(with_auto_axes(function, *args, **kwargs))
                return results, _Static(outline, tuple(jax.typeof(x).weak_type for x in results))

            del flat.__wrapped__  # JAX would read the names of the arguments from it.
            if not plain or is_jit_off():  # A nested jit takes no compiler options.
                return Program(jax.jit(flat))
            options = _options_for(platform, args, kwargs, self._lightly)
            is_saved = platform == "cpu" and not placed
            file = file_for(flat.__name__, (signature, options)) if is_saved else None
            if file:  # Under a new name it is compiled afresh, and so can be saved.
                flat.__name__ = file.stem
            own = jax.jit(flat, donate_argnums=1, compiler_options=dict(_known(options)) or None)
            return Program(own, file)

        setting = jax.dtypes.canonicalize_dtype(float), jax.default_device.value, is_jit_off()
        signature = function, outer, inner, shapes, plain, placed, platform, setting
        return Call(program_for(signature, build), (arrays, donated), plain)


def compiled(function: Callable[P, T]) -> Compiled[P, T]:
    """Like `eqx.filter_jit`, but it compiles quickly when called directly, and forgets."""
    return Compiled(function)


def compiled_lightly(function: Callable[P, T]) -> Compiled[P, T]:
    """`compiled`, for a function that is a small share of any run that it belongs to."""
    return Compiled(function, lightly=True)


@contextlib.contextmanager
def highest_precision() -> Iterator[None]:
    """Within it, products and convolutions are traced without the TF32 or bfloat16 shortcut.

    That is the default on accelerators, and in a user's function it would void a certificate.
    """
    with jax.default_matmul_precision("highest"):
        yield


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
    leaves = jax.tree.leaves(arguments)
    if get_opaque_trace_state() != _UNTRANSFORMED:
        leaves.append(jax.lax.stop_gradient(np.float32(0)))  # Under jit even this is traced.
    return not any(issubclass(kind, jax.core.Tracer) for kind in set(map(type, leaves)))


def is_jit_off() -> bool:
    """Whether `jax.disable_jit` is in force."""
    return bool(jax.config.jax_disable_jit)  # type: ignore[attr-defined]


def _options_for(platform: str, args: tuple, kwargs: dict[str, Any], light: bool) -> Options:
    """Where a plain call departs from XLA's defaults. What `XLA_FLAGS` sets is left alone."""
    sized = args[0] if getattr(args[0], "sets_size", False) else (args, kwargs)
    size = sum(leaf.size for leaf in _split(sized)[0])
    quick = size <= getattr(args[0], "small_size", SMALL)
    light |= any(getattr(x, "compiles_lightly", False) for x in args)
    on_cpu = _QUICK if quick else _LIGHT if light else _FULL
    options = {"cpu": on_cpu, "gpu": _UNTIMED}.get(platform, {})
    flags = os.environ.get("XLA_FLAGS", "")
    return tuple((name, x) for name, x in options.items() if f"--{name}" not in flags)


@functools.cache
def _known(wanted: Options) -> Options:
    """Those of the options that this release of XLA knows. Its error names one that it does not."""
    probe = wanted and jax.jit(lambda x: x).lower(np.float32(0))
    while probe and wanted:
        try:
            probe.compile(compiler_options=dict(wanted))
            break
        except jax.errors.JaxRuntimeError as error:
            rest = tuple(option for option in wanted if option[0] not in str(error))
            wanted = rest if rest != wanted else ()
    return wanted
