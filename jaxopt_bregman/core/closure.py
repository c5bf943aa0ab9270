"""A user's function as a pytree: its program is static and the arrays it closes over are leaves.

That gives those arrays gradients and lets them be batched. Programs are compared by structure, so
a new closure over new values of the same shape does not recompile. The structure includes any
`custom_jvp` rules. A `custom_vjp` rule is compared by identity, so each new trace of it recompiles.
"""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core
from jaxtyping import PyTree

from .arrays import as_float
from .compilation import highest_precision

_LARGE = 2**16

# A rule usually calls its own function, so rules nest for ever. A second derivative of a solution
# takes the third of a user's function, or the fourth where a solver inverts its gradient.
_RULE_DEPTH = 4

_TYPED = "callback", "bitcast", "random", "ffi", "fft", "complex"  # In the names of primitives.


class _Program:
    """A jaxpr that equals any other that computes the same."""

    def __init__(self, jaxpr: core.Jaxpr) -> None:
        self.jaxpr, self.key = jaxpr, _jaxpr_key(jaxpr)
        self.hash = hash(self.key)

    def __hash__(self) -> int:
        return self.hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Program) and self.key == other.key

    def __repr__(self) -> str:
        return f"<{len(self.jaxpr.eqns)} operations>"


class _Layout(NamedTuple):
    """A pytree of shapes, in a form that can be hashed."""

    structure: Any
    leaves: tuple[jax.ShapeDtypeStruct, ...]

    @classmethod
    def of(cls, tree: PyTree) -> "_Layout":
        leaves, structure = jax.tree.flatten(tree)
        return cls(structure, tuple(jax.ShapeDtypeStruct(x.shape, x.dtype) for x in leaves))


class Closure(eqx.Module):
    """`function`, traced for the given pytrees of shapes. It may return a pytree of arrays."""

    program: _Program = eqx.field(static=True)
    _arguments: _Layout = eqx.field(static=True)
    _result: _Layout = eqx.field(static=True)
    captured: list[Array]

    def __init__(self, function: Callable[..., Any], *arguments: PyTree) -> None:
        # A new wrapper defeats JAX's cache of traces, which would miss a changed global variable.
        def user_function(*xs: PyTree) -> PyTree:
            return function(*xs)

        with highest_precision():  # The key traces any `custom_jvp` rules, and JAX keeps them.
            closed, result = jax.make_jaxpr(user_function, return_shape=True)(*arguments)
            self.program = _Program(closed.jaxpr)
        self._arguments, self._result = _Layout.of(arguments), _Layout.of(result)
        self.captured = list(map(_on_device, closed.consts))

    @property
    def arguments(self) -> tuple[PyTree, ...]:
        """The shapes and dtypes of the arguments."""
        return jax.tree.unflatten(*self._arguments)

    @property
    def result(self) -> PyTree:
        """The shapes and dtypes of the result."""
        return jax.tree.unflatten(*self._result)

    @property
    def can_widen(self) -> bool:
        """Whether it is plain arithmetic. Loops have their precision built in."""
        return _is_arithmetic(self.program.jaxpr)

    def widened(self) -> "Closure":
        """The same operations in float64, for which x64 must be on."""

        def function(*arguments: PyTree) -> PyTree:
            leaves = _run_wide(self.program.jaxpr, [*self.captured, *jax.tree.leaves(arguments)])
            return jax.tree.unflatten(self._result.structure, leaves)

        shapes = jax.tree.map(
            lambda x: jax.ShapeDtypeStruct(x.shape, _wide(x.dtype)), self.arguments
        )
        return Closure(function, *shapes)

    def __call__(self, *arguments: PyTree) -> PyTree:
        function = core.jaxpr_as_fun(core.ClosedJaxpr(self.program.jaxpr, self.captured))
        return jax.tree.unflatten(self._result.structure, function(*jax.tree.leaves(arguments)))


def _on_device(array: Any) -> Array:
    """Large data take the quick way."""
    if isinstance(array, jax.Array) or np.size(array) < _LARGE or array.dtype.kind != "f":
        return jnp.asarray(array)
    return as_float("data", np.asarray(array), jax.dtypes.canonicalize_dtype(array.dtype))


def _wide(value: Any) -> Any:
    """float64 for the dtype float32, and anything else as it is."""
    return np.dtype(np.float64) if isinstance(value, np.dtype) and value == np.float32 else value


def _is_arithmetic(jaxpr: core.Jaxpr, depth: int = _RULE_DEPTH) -> bool:
    def plain(eqn: core.JaxprEqn) -> bool:
        if eqn.primitive.name == "jit":
            return _is_arithmetic(eqn.params["jaxpr"].jaxpr, depth)
        if eqn.primitive.name == "custom_jvp_call":
            return _is_arithmetic(eqn.params["call_jaxpr"].jaxpr, depth) and (
                not depth or _has_arithmetic_rule(eqn, depth - 1)
            )
        nested = any(
            isinstance(x, core.Jaxpr | core.ClosedJaxpr) for x in jax.tree.leaves(eqn.params)
        )
        return not nested and not any(word in eqn.primitive.name for word in _TYPED)

    return all(map(plain, jaxpr.eqns))


def _has_arithmetic_rule(eqn: core.JaxprEqn, depth: int) -> bool:
    if eqn.params["num_consts"] or not all(x.aval.dtype.kind == "f" for x in eqn.invars):  # type: ignore[attr-defined]
        return False
    try:
        return _is_arithmetic(_whole_rule(eqn)[0], depth)
    except Exception:  # A rule that cannot be traced cannot be widened.
        return False


def _whole_rule(eqn: core.JaxprEqn) -> tuple[core.Jaxpr, list[Any], list[bool]]:
    """A `custom_jvp` rule with every tangent, its constants, and which results have none."""
    return eqn.params["jvp_jaxpr_fun"].call_wrapped(*[False] * len(eqn.invars))


def _wide_with_rule(eqn: core.JaxprEqn) -> Callable[..., list[Array]]:
    """A function such as `logaddexp`, whose derivative would be wrong without its rule."""

    @jax.custom_jvp
    def function(*arguments: Array) -> list[Array]:
        own = eqn.params["call_jaxpr"]
        return _run_wide(own.jaxpr, [*own.consts, *arguments])

    @function.defjvp
    def _(primals: tuple, tangents: tuple) -> tuple[list[Array], list[Array]]:
        rule, constants, still = _whole_rule(eqn)
        results = _run_wide(rule, [*constants, *primals, *tangents])
        values, changes = results[: len(still)], iter(results[len(still) :])
        pairs = zip(values, still, strict=True)
        return values, [jnp.zeros_like(x) if zero else next(changes) for x, zero in pairs]

    return function


def _run_wide(jaxpr: core.Jaxpr, inputs: list[Any]) -> list[Array]:
    values = dict(zip((*jaxpr.constvars, *jaxpr.invars), inputs, strict=True))

    def read(atom: Any) -> Array:
        value = atom.val if isinstance(atom, core.Literal) else values[atom]
        return jnp.asarray(value, _wide(atom.aval.dtype))

    for eqn in jaxpr.eqns:
        arguments = list(map(read, eqn.invars))
        if eqn.primitive.name == "jit":
            results = _run_wide(
                eqn.params["jaxpr"].jaxpr, [*eqn.params["jaxpr"].consts, *arguments]
            )
        elif eqn.primitive.name == "custom_jvp_call":
            results = _wide_with_rule(eqn)(*arguments)
        else:
            results = eqn.primitive.bind(*arguments, **{k: _wide(x) for k, x in eqn.params.items()})
            results = results if eqn.primitive.multiple_results else [results]
        values.update(zip(eqn.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def _jaxpr_key(jaxpr: core.Jaxpr, depth: int = _RULE_DEPTH) -> Hashable:
    numbers: dict[core.Var, int] = {}

    def atom(a: Any) -> Hashable:
        if isinstance(a, core.Literal):
            return a.aval, np.asarray(a.val).tobytes()
        return a.aval, numbers.setdefault(a, len(numbers))

    def setting(eqn: core.JaxprEqn, name: str) -> Hashable:
        if eqn.primitive.name == "custom_jvp_call" and name == "jvp_jaxpr_fun":
            return _rule_key(eqn, depth - 1) if depth else None
        return _value_key(eqn.params[name], depth)

    def operation(eqn: core.JaxprEqn) -> Hashable:
        settings = tuple((name, setting(eqn, name)) for name in sorted(eqn.params))
        return eqn.primitive, settings, *map(atom, (*eqn.invars, *eqn.outvars))

    inputs = tuple(map(atom, (*jaxpr.constvars, *jaxpr.invars)))
    return inputs, tuple(map(operation, jaxpr.eqns)), tuple(map(atom, jaxpr.outvars))


def _rule_key(eqn: core.JaxprEqn, depth: int) -> Hashable:
    """What a `custom_jvp` rule computes. Each trace wraps it anew, so its identity says nothing."""
    rule, inputs = eqn.params["jvp_jaxpr_fun"], eqn.invars[eqn.params["num_consts"] :]
    patterns = [[False] * len(inputs)]  # Which tangents are known to be zero.
    if eqn.params["symbolic_zeros"]:
        fixed = [not jnp.issubdtype(x.aval.dtype, jnp.inexact) for x in inputs]  # type: ignore[attr-defined]
        alone = [[k != n for k in range(len(fixed))] for n in range(len(fixed)) if not fixed[n]]
        patterns = [fixed, *alone]

    def traced(zeros: list[bool]) -> Hashable:
        jaxpr, constants, zero_outputs = rule.call_wrapped(*zeros)
        return _jaxpr_key(jaxpr, depth), tuple(map(_constant_key, constants)), tuple(zero_outputs)

    try:
        return tuple(map(traced, patterns))
    except Exception:  # It may never be needed. If it is, JAX will raise this again.
        return rule


def _constant_key(array: Any) -> Hashable:
    """An array that a rule closes over is compiled into the program."""
    return id(array) if isinstance(array, jax.core.Tracer) else np.asarray(array).tobytes()


def _value_key(value: Any, depth: int) -> Hashable:
    """Whatever is not understood is compared by identity, which at worst recompiles."""
    if isinstance(value, core.ClosedJaxpr):
        return _jaxpr_key(value.jaxpr, depth), tuple(map(id, value.consts))
    if isinstance(value, core.Jaxpr):
        return _jaxpr_key(value, depth)
    if isinstance(value, tuple | list):
        return tuple(_value_key(part, depth) for part in value)
    try:
        hash(value)
    except TypeError:
        return id(value)
    return value
