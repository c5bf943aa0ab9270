"""Taking in the functions and operators that a user hands to a problem."""

from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import DTypeLike
from jaxtyping import PyTree

from ..core.arrays import as_float
from ..core.checks import Check, each_array, finite, no_nan
from ..core.compilation import shapes_of
from ..core.dlpack import imported
from ..numerics.operators import LinearOperator, MatrixOperator
from .function import ConvexFunction
from .transforms import SeparableSum

T = TypeVar("T")


def in_precision(name: str, part: T, dtype: DTypeLike) -> T:
    """Make every float an array of `dtype`, so that it has a gradient and never recompiles."""

    def convert(leaf: Any) -> Any:
        leaf = imported(leaf)
        floating = isinstance(leaf, float) or eqx.is_inexact_array(leaf)
        return as_float(name, leaf, dtype) if floating else leaf

    return jax.tree.map(convert, part)


def as_function(name: str, f: Any, like: PyTree, dtype: DTypeLike) -> ConvexFunction:
    """The argument `name` as a function of points shaped `like`. A pytree of them is their sum."""
    terms = jax.tree.leaves(f, is_leaf=_is_function)
    if not terms or not all(map(_is_function, terms)):
        raise TypeError(
            f"{name} must be a ConvexFunction such as L1(), or a pytree of them, but is {f!r}. "
            "For a function of your own, subclass ConvexFunction."
        )
    f = in_precision(name, f if _is_function(f) else SeparableSum(f), dtype)
    wanted = jax.tree.map(jnp.shape, like)
    try:
        point, value = shapes_of(_try_out, f, like)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} cannot take a point of shape {wanted}: {error}") from error
    if jax.tree.map(jnp.shape, point) != wanted or value.shape != ():
        raise ValueError(
            f"{name} must take points of shape {wanted}, but its prox has shape "
            f"{jax.tree.map(jnp.shape, point)} and its value has shape {value.shape}."
        )
    return f


def as_operator(name: str, operator: Any) -> LinearOperator:
    """The argument `name` as an operator, whose Python and NumPy floats have become JAX arrays."""
    if not isinstance(operator, LinearOperator):
        if callable(operator):
            raise TypeError(f"{name} is a plain function: wrap it as FunctionOperator(f, like).")
        return MatrixOperator(operator)
    # JAX arrays keep their precision: a traced function depends on that of what it closes over.
    arrays, rest = eqx.partition(operator, lambda leaf: isinstance(leaf, jax.Array))
    if not jax.tree.leaves(rest):
        return operator
    dtype = jax.tree.leaves(operator.input_zeros())[0].dtype
    return eqx.combine(arrays, in_precision(name, rest, dtype))


def spaces(operator: LinearOperator) -> tuple[PyTree, PyTree]:
    """The zeros of an operator's input and of its output."""
    x = operator.input_zeros()
    return x, jax.tree.map(jnp.zeros_like, operator.apply(x))


def operator_checks(name: str, operator: LinearOperator) -> list[Check]:
    """The numbers in an operator are finite, and it has no constant term."""
    at_zero = jax.tree.leaves(operator.apply(operator.input_zeros()))
    linear = jnp.all(jnp.stack([jnp.all(leaf == 0) for leaf in at_zero]))
    advice = f"{name} must be linear, but does not map zero to zero. Use Shifted(h, centre)."
    return [*each_array(finite, name, operator), Check(linear, lambda: advice)]


def function_checks(name: str, f: ConvexFunction) -> list[Check]:
    """No NaN among the numbers in f, and the conditions of f and of the functions inside it."""
    return each_array(no_nan, name, f) + _own_checks(name, f)


def _own_checks(name: str, f: ConvexFunction) -> list[Check]:
    checks = f.checks(name)
    for path, part in jax.tree.leaves_with_path(f, lambda x: x is not f and _is_function(x)):
        if _is_function(part):
            checks = checks + _own_checks(name + jax.tree_util.keystr(path), part)
    return checks


def _try_out(f: ConvexFunction, x: PyTree) -> tuple[PyTree, Any]:
    return f.prox(x, 1.0), jnp.asarray(f.value(x) + f.conjugate(x))


def _is_function(part: Any) -> bool:
    return isinstance(part, ConvexFunction)
