"""New convex functions from old."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ..core.control_flow import select, when
from ..numerics.algebra import Real, add_scaled, inner, ratio, scale, subtract, total
from .extent import Extents, extents
from .function import ConvexFunction, numbers
from .geometry import Geometry, Product, Switched, blockwise


class Shifted(ConvexFunction):
    """The function f(x − centre), such as a distance to the data.

    Args:
        function: The `ConvexFunction` f.
        centre: A point shaped like x.
    """

    function: ConvexFunction
    centre: PyTree = numbers()

    def value(self, x: PyTree) -> Array:
        moved = subtract(x, self.centre)
        if extents(self.function).own.is_whole:
            return self.function.value(moved)
        # The subtraction can move a point off the edge of the domain by its own rounding.
        fixed, near = jax.lax.stop_gradient((moved, self.function.nearest(moved)))
        rounding = jax.tree.map(
            lambda a, b, x, c: jnp.abs(a - b) > 4 * jnp.finfo(a.dtype).eps * (abs(x) + abs(c)),
            *(fixed, near, x, self.centre),
        )
        outside = functools.reduce(jnp.logical_or, map(jnp.any, jax.tree.leaves(rounding)))
        value = self.function.value(moved)
        return jnp.where(jnp.isinf(value) & ~outside, self.function.value(near), value)

    def conjugate(self, y: PyTree) -> Array:
        return self.function.conjugate(y) + inner(y, self.centre)

    def prox(self, x: PyTree, step: Real = 1.0) -> PyTree:
        return add_scaled(self.centre, 1, self.function.prox(subtract(x, self.centre), step))

    def dual(self) -> ConvexFunction:
        return Tilted(self.function.dual(), self.centre)

    @property
    def modulus(self) -> Real:
        return self.function.modulus

    def _extents(self) -> Extents:
        own, conjugate = extents(self.function)
        return Extents(own.moved(), conjugate)


class Tilted(ConvexFunction):
    """The function f(x) + ⟨slope, x⟩, in the geometry of f.

    Args:
        function: The `ConvexFunction` f.
        slope: A point shaped like x.
    """

    function: ConvexFunction
    slope: PyTree = numbers()

    def value(self, x: PyTree) -> Array:
        return self.function.value(x) + inner(self.slope, x)

    def conjugate(self, y: PyTree) -> Array:
        return self.dual().value(y)

    def prox(self, x: PyTree, step: Real = 1.0) -> PyTree:
        return self.function.prox(add_scaled(x, -step, self.slope), step)

    def dual(self) -> ConvexFunction:
        return Shifted(self.function.dual(), self.slope)

    @property
    def geometry(self) -> Geometry:
        return self.function.geometry

    @property
    def modulus(self) -> Real:
        return self.function.modulus

    def mirror_step(self, coordinates: PyTree, direction: PyTree, step: Real) -> PyTree:
        return self.function.mirror_step(coordinates, add_scaled(direction, 1, self.slope), step)

    def _extents(self) -> Extents:
        own, conjugate = extents(self.function)
        return Extents(own, conjugate.moved())


class WithRidge(ConvexFunction):
    """f(x) + (l2/2)·‖x‖², for l2 >= 0."""

    function: ConvexFunction
    l2: Array

    def value(self, x: PyTree) -> Array:
        return self.function.value(x) + self.l2 * inner(x, x) / 2

    def conjugate(self, y: PyTree) -> Array:
        step = ratio(1, self.l2, 1)
        best = self.function.prox(scale(step, y), step)
        return jnp.where(self.l2 > 0, inner(y, best) - self.value(best), self.function.conjugate(y))

    def prox(self, x: PyTree, step: Real = 1.0) -> PyTree:
        damping = 1 + step * self.l2
        return self.function.prox(scale(1 / damping, x), step / damping)

    @property
    def modulus(self) -> Real:
        return self.function.modulus + self.l2

    @property
    def homogeneous(self) -> Array | bool:
        return (self.l2 == 0) & self.function.homogeneous


class InEuclidean(ConvexFunction):
    """The same function, stepped by its ordinary prox whatever its own geometry."""

    function: ConvexFunction

    def value(self, x: PyTree) -> Array:
        return self.function.value(x)

    def conjugate(self, y: PyTree) -> Array:
        return self.function.conjugate(y)

    def prox(self, x: PyTree, step: Real = 1.0) -> PyTree:
        return self.function.prox(x, step)

    @property
    def modulus(self) -> Real:
        return self.function.modulus


class InEuclideanIf(InEuclidean):
    """`InEuclidean` where the traced flag `euclidean` is set, and the function itself elsewhere."""

    euclidean: Array

    @property
    def geometry(self) -> Geometry:
        return Switched(self.function.geometry, self.euclidean)

    def mirror_step(self, coordinates: PyTree, direction: PyTree, step: Real) -> PyTree:
        def ordinary() -> PyTree:
            # The other elements of a batch must not keep the prox's own loops running.
            moved = add_scaled(coordinates, -step, direction)
            return self.prox(select(self.euclidean, moved, scale(0, direction)), step)

        own = self.function.mirror_step(coordinates, direction, step)
        return when(self.euclidean, ordinary, own)


class SeparableSum(ConvexFunction):
    """f₁(x₁) + f₂(x₂) + …, each block in its own geometry. `terms` and x are alike as pytrees."""

    terms: PyTree

    def value(self, x: PyTree) -> Array:
        return total(self._each(lambda f, block: f.value(block), x))

    def conjugate(self, y: PyTree) -> Array:
        return total(self._each(lambda f, block: f.conjugate(block), y))

    def prox(self, x: PyTree, step: Real = 1.0) -> PyTree:
        return self._each(lambda f, block: f.prox(block, step), x)

    def dual(self) -> ConvexFunction:
        return SeparableSum(self._each(lambda f: f.dual()))

    @property
    def geometry(self) -> Geometry:
        return Product(self._each(lambda f: f.geometry))

    @property
    def modulus(self) -> Real:
        return functools.reduce(jnp.minimum, jax.tree.leaves(self._each(lambda f: f.modulus)))

    def mirror_step(self, coordinates: PyTree, direction: PyTree, step: Real) -> PyTree:
        return self._each(lambda f, *block: f.mirror_step(*block, step), coordinates, direction)

    def _extents(self) -> Extents:
        terms = jax.tree.leaves(self.terms, lambda part: isinstance(part, ConvexFunction))
        return Extents(*map(min, zip(*map(extents, terms), strict=True)))

    def _each(self, apply: Any, *trees: PyTree) -> PyTree:
        return blockwise(ConvexFunction, apply, self.terms, *trees)
