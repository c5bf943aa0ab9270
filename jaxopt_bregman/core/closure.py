"""A user's function as a pytree: its program is static and the arrays it closes over are leaves.

That gives those arrays gradients and lets them be batched. Programs are compared by structure, so
a new closure over new values of the same shape does not recompile.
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


def _jaxpr_key(jaxpr: core.Jaxpr) -> Hashable:
    numbers: dict[core.Var, int] = {}

    def atom(a: Any) -> Hashable:
        if isinstance(a, core.Literal):
            return a.aval, np.asarray(a.val).tobytes()
        return a.aval, numbers.setdefault(a, len(numbers))

    def operation(eqn: core.JaxprEqn) -> Hashable:
        params = dict(eqn.params)
        if eqn.primitive.name == "custom_jvp_call" and not params["num_consts"]:
            # The rule is wrapped anew by each trace. With nothing captured, its source names it.
            params["jvp_jaxpr_fun"] = params["jvp_jaxpr_fun"].debug_info.func_src_info
        settings = tuple((name, _value_key(params[name])) for name in sorted(params))
        return eqn.primitive, settings, *map(atom, (*eqn.invars, *eqn.outvars))

    inputs = tuple(map(atom, (*jaxpr.constvars, *jaxpr.invars)))
    return inputs, tuple(map(operation, jaxpr.eqns)), tuple(map(atom, jaxpr.outvars))


def _value_key(value: Any) -> Hashable:
    """Whatever is not understood is compared by identity, which at worst recompiles."""
    if isinstance(value, core.ClosedJaxpr):
        return _jaxpr_key(value.jaxpr), tuple(map(id, value.consts))
    if isinstance(value, core.Jaxpr):
        return _jaxpr_key(value)
    if isinstance(value, tuple | list):
        return tuple(map(_value_key, value))
    return value if isinstance(value, Hashable) else id(value)
