"""Functions whose entries can each have a step, and so a unit, of their own."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from ..numerics.algebra import Real, scale
from .extent import Extents, extents
from .function import Conjugate, ConvexFunction, Zero
from .geometry import blockwise
from .losses import LogisticLoss
from .penalties import L1, ElasticNet, SquaredNorm
from .sets import Box
from .transforms import SeparableSum, Shifted, Tilted


def acts_by_entry(f: Any) -> bool:
    """Whether its prox is known to take a step for each entry. That of a subclass may not."""
    if type(f) in (Shifted, Tilted, Conjugate):
        return acts_by_entry(f.function)
    known = Zero, Box, L1, SquaredNorm, ElasticNet, LogisticLoss
    return type(f) in known and getattr(f, "radius", None) is None


def has_several_steps(f: ConvexFunction) -> bool:
    """Whether any two entries can have different steps."""
    return isinstance(f, SeparableSum) or acts_by_entry(f)


def pooled(f: ConvexFunction, sizes: PyTree) -> PyTree:
    """The sizes, made equal among entries that must share a step."""
    if isinstance(f, SeparableSum):
        return blockwise(ConvexFunction, pooled, f.terms, sizes)
    if _is_free_to_differ(f, sizes):
        return sizes
    mean = jnp.mean(ravel_pytree(sizes)[0])
    return jax.tree.map(lambda x: jnp.full_like(x, mean), sizes)


def prox_by_entry(f: ConvexFunction, u: PyTree, steps: PyTree) -> PyTree:
    """With steps that have been `pooled`."""
    if isinstance(f, SeparableSum):
        return blockwise(ConvexFunction, prox_by_entry, f.terms, u, steps)
    return f.prox(u, steps if _is_free_to_differ(f, u) else ravel_pytree(steps)[0][0])


def power_of_two(sizes: Array) -> Array:
    """The nearest one, by which a product is exact. It is one where the size is not positive."""
    usable = (sizes >= jnp.finfo(sizes.dtype).tiny) & (sizes < jnp.inf)
    sizes = jnp.where(usable, sizes, 1) * 2**0.5
    bits = jax.lax.bitcast_convert_type(sizes, jnp.dtype(f"int{8 * sizes.dtype.itemsize}"))
    digits = jnp.finfo(sizes.dtype).nmant
    return jax.lax.bitcast_convert_type(bits >> digits << digits, sizes.dtype)


def times(units: PyTree, v: PyTree) -> PyTree:
    """The product, entry by entry."""
    return jax.tree.map(jnp.multiply, units, v)


def over(x: PyTree, units: PyTree) -> PyTree:
    """The quotient, entry by entry."""
    return jax.tree.map(jnp.divide, x, units)


class Rescaled(ConvexFunction):
    """v ↦ f(units·v), in the Euclidean geometry, for `pooled` units that are powers of two."""

    function: ConvexFunction
    units: PyTree

    def value(self, x: PyTree) -> Array:
        return self.function.value(times(self.units, x))

    def conjugate(self, y: PyTree) -> Array:
        return self.function.conjugate(over(y, self.units))

    def prox(self, x: PyTree, step: Real = 1.0) -> PyTree:
        units = jax.lax.stop_gradient(self.units)
        steps = times(units, scale(step, units))
        return over(prox_by_entry(self.function, times(units, x), steps), units)

    def dual(self) -> ConvexFunction:
        return Rescaled(self.function.dual(), jax.tree.map(jnp.reciprocal, self.units))

    @property
    def modulus(self) -> Real:
        return self.function.modulus * jnp.min(ravel_pytree(self.units)[0]) ** 2

    def _extents(self) -> Extents:
        return extents(self.function)


def _is_free_to_differ(f: ConvexFunction, point: PyTree) -> bool:
    return isinstance(point, Array) and acts_by_entry(f)
