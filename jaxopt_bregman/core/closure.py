"""A user's function as a pytree: its program is static and the arrays it closes over are leaves.

That gives those arrays gradients and lets them be batched. Programs are compared by structure, so
a new closure over new values of the same shape does not recompile.
"""

from collections.abc import Callable, Hashable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core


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


class Closure(eqx.Module):
    """`function`, traced for arguments of the given shapes. It must return one array."""

    program: _Program = eqx.field(static=True)
    argument_shapes: tuple[tuple[int, ...], ...] = eqx.field(static=True)
    result_shape: tuple[int, ...] = eqx.field(static=True)
    captured: list[Array]

    def __init__(self, function: Callable[..., Any], *arguments: jax.ShapeDtypeStruct) -> None:
        # A new wrapper defeats JAX's cache of traces, which would miss a changed global variable.
        def user_function(*xs: Array) -> Array:
            return jnp.asarray(function(*xs))

        closed = jax.make_jaxpr(user_function)(*arguments)
        self.program = _Program(closed.jaxpr)
        self.argument_shapes = tuple(argument.shape for argument in arguments)
        self.result_shape = closed.out_avals[0].shape
        self.captured = [jnp.asarray(array) for array in closed.consts]

    def __call__(self, *arguments: Array) -> Array:
        return core.jaxpr_as_fun(core.ClosedJaxpr(self.program.jaxpr, self.captured))(*arguments)[0]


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
