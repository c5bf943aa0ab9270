"""Taking in the arguments of `Minimize`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from ...convex.extent import Extents, extents
from ...convex.function import ConvexFunction, Zero
from ...convex.priors.composite import Prior
from ...convex.priors.lines import LineVariation, is_along_a_line
from ...convex.validation import as_function
from ...core.arrays import as_float, shared_dtype
from ...core.closure import Closure
from ...numerics.algebra import Real


def is_numbers(part: Any) -> bool:
    """Whether it is a list of numbers, or of such lists, which stands for one array."""
    return isinstance(part, list) and all(np.isscalar(x) or is_numbers(x) for x in part)


def as_start(like: Any) -> PyTree:
    """A pytree of arrays in one precision."""

    def convert(part: Any) -> Array:
        is_shape = isinstance(part, jax.ShapeDtypeStruct)
        return as_float("like", np.zeros(part.shape) if is_shape else part, dtype)

    dtype = shared_dtype(*jax.tree.leaves(like, is_numbers))
    start = jax.tree.map(convert, like, is_leaf=is_numbers)
    if not jax.tree.leaves(start) or any(x.size == 0 for x in jax.tree.leaves(start)):
        raise ValueError(f"like must be a non-empty array, or a pytree of them, but is {like!r}.")
    return start


def as_objective(f: Any, like: PyTree) -> Closure:
    """f, traced at points such as `like`."""
    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), like)
    dtype = jax.tree.leaves(like)[0].dtype
    if isinstance(f, Closure) and f.arguments == (shapes,):
        return f
    if not callable(f):
        raise TypeError(f"f must be a JAX function of x, but is {f!r}.")

    def scalar(x: PyTree) -> Array:
        value = f(x)
        is_array = isinstance(value, jax.Array | np.ndarray | np.generic | float | int)
        if not is_array or jnp.shape(value) != () or jnp.iscomplexobj(value):
            found = f"{jnp.result_type(value)}{list(jnp.shape(value))}" if is_array else repr(value)
            raise ValueError(f"f must return a real scalar, such as a sum, but returns {found}.")
        return jnp.asarray(value, dtype)

    try:
        return Closure(scalar, shapes)
    except jax.errors.TracerArrayConversionError as error:
        raise TypeError(
            "f hands x to NumPy or pandas, which JAX cannot follow. Use jax.numpy's functions, "
            "and turn a data frame into an array with .to_numpy() beforehand."
        ) from error


def as_penalty(g: Any, like: PyTree) -> ConvexFunction:
    """g as one function. None stands for zero, and one function may serve a whole pytree."""

    def is_term(part: Any) -> bool:
        return part is None or isinstance(part, ConvexFunction | Prior)

    def term(part: Any, block: PyTree) -> Any:
        if isinstance(part, Prior):
            return _with_prox(part, block)
        if isinstance(part, ConvexFunction) and not _takes(part, block):
            return _OfAllEntries(part)
        return Zero() if part is None else part

    terms = jax.tree.leaves(g, is_term)
    structure: Any = jax.tree.structure(g, is_term)
    if all(map(is_term, terms)):
        try:
            blocks = structure.flatten_up_to(like)
        except ValueError as error:
            raise ValueError(f"g must be one function, or a pytree like `like`: {error}") from None
        g = structure.unflatten(map(term, terms, blocks))
    return as_function("g", g, like, jax.tree.leaves(like)[0].dtype)


def _with_prox(prior: Prior, block: PyTree) -> ConvexFunction:
    own: Any = prior.prepared("g", block) if isinstance(block, jax.Array) else None
    if not is_along_a_line(own, block):
        raise TypeError(
            f"g needs a prox. Of the priors only TotalVariation along one axis has one, and not "
            f"this {type(prior).__name__}. Use Restore or SaddlePoint, which need none."
        )
    return LineVariation(own)


def _takes(function: ConvexFunction, block: PyTree) -> bool:
    if isinstance(block, jax.Array):
        return True
    try:
        as_function("g", function, block, jax.tree.leaves(block)[0].dtype)
    except (ValueError, AttributeError):
        return False
    return True


class _OfAllEntries(ConvexFunction):
    """A function of one array, applied to the entries of a pytree laid end to end."""

    function: ConvexFunction

    def value(self, x: PyTree) -> Array:
        return self.function.value(ravel_pytree(x)[0])

    def conjugate(self, y: PyTree) -> Array:
        return self.function.conjugate(ravel_pytree(y)[0])

    def prox(self, x: PyTree, step: Real = 1.0) -> PyTree:
        entries, unravel = ravel_pytree(x)
        return unravel(self.function.prox(entries, step))

    def _extents(self) -> Extents:
        return extents(self.function)
