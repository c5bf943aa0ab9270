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

# A rule usually calls its own function, so rules nest for ever. A second derivative of a solution
# takes the third of a user's function, or the fourth where a solver inverts its gradient.
_RULE_DEPTH = 4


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

        closed, result = jax.make_jaxpr(user_function, return_shape=True)(*arguments)
        self.program = _Program(closed.jaxpr)
        self._arguments, self._result = _Layout.of(arguments), _Layout.of(result)
        self.captured = [jnp.asarray(array) for array in closed.consts]

    @property
    def arguments(self) -> tuple[PyTree, ...]:
        """The shapes and dtypes of the arguments."""
        return jax.tree.unflatten(*self._arguments)

    @property
    def result(self) -> PyTree:
        """The shapes and dtypes of the result."""
        return jax.tree.unflatten(*self._result)

    def __call__(self, *arguments: PyTree) -> PyTree:
        function = core.jaxpr_as_fun(core.ClosedJaxpr(self.program.jaxpr, self.captured))
        return jax.tree.unflatten(self._result.structure, function(*jax.tree.leaves(arguments)))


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
    return value if isinstance(value, Hashable) else id(value)
