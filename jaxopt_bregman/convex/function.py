"""The interface of a convex function, and ways to make new ones from old."""

import abc
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ..core.batching import select, when
from .algebra import Real, add_scaled, scale, total
from .geometry import Euclidean, Geometry, Product, Switched


class ConvexFunction(eqx.Module):
    """A closed convex function f. A set is its indicator: zero inside, infinite outside.

    To use a geometry other than the Euclidean one, override `geometry` and `mirror_step` together.
    """

    @abc.abstractmethod
    def value(self, x: PyTree) -> Array:
        """f(x)."""

    @abc.abstractmethod
    def conjugate(self, y: PyTree) -> Array:
        """f*(y) = sup ⟨y, x⟩ − f(x)."""

    @abc.abstractmethod
    def prox(self, x: PyTree, step: Real = 1.0) -> PyTree:
        """The minimiser of f(u) + ‖u − x‖²/(2·step)."""

    @property
    def geometry(self) -> Geometry:
        """The geometry in which `mirror_step` works."""
        return Euclidean()

    @property
    def modulus(self) -> Real:
        """The largest known γ for which f − γφ is convex, φ being the geometry's generator."""
        return 0.0

    def mirror_step(self, coordinates: PyTree, direction: PyTree, step: Real) -> PyTree:
        """The minimiser of f(u) + ⟨direction, u⟩ + D(u, x)/step, from and to coordinates."""
        return self.prox(add_scaled(coordinates, -step, direction), step)


class Zero(ConvexFunction):
    """f = 0: a free variable."""

    def value(self, x: PyTree) -> Array:
        return jnp.zeros_like(total(x))

    def conjugate(self, y: PyTree) -> Array:
        size = total(jax.tree.map(jnp.abs, y))
        return indicator(size == 0, size)

    def prox(self, x: PyTree, step: Real = 1.0) -> PyTree:
        return x


class Conjugate(ConvexFunction):
    """The conjugate of a function, with its prox from Moreau's identity."""

    function: ConvexFunction

    def value(self, x: PyTree) -> Array:
        return self.function.conjugate(x)

    def conjugate(self, y: PyTree) -> Array:
        return self.function.value(y)

    def prox(self, x: PyTree, step: Real = 1.0) -> PyTree:
        return add_scaled(x, -step, self.function.prox(scale(1 / step, x), 1 / step))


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
    """f₁(x₁) + f₂(x₂) + … on a tuple of blocks, each in its own geometry."""

    terms: tuple[ConvexFunction, ...]

    def value(self, x: tuple) -> Array:
        return total([f.value(block) for f, block in zip(self.terms, x, strict=True)])

    def conjugate(self, y: tuple) -> Array:
        return total([f.conjugate(block) for f, block in zip(self.terms, y, strict=True)])

    def prox(self, x: tuple, step: Real = 1.0) -> tuple:
        return tuple(f.prox(block, step) for f, block in zip(self.terms, x, strict=True))

    @property
    def geometry(self) -> Geometry:
        return Product(tuple(f.geometry for f in self.terms))

    @property
    def modulus(self) -> Real:
        return functools.reduce(jnp.minimum, (f.modulus for f in self.terms))

    def mirror_step(self, coordinates: tuple, direction: tuple, step: Real) -> tuple:
        blocks = zip(self.terms, coordinates, direction, strict=True)
        return tuple(f.mirror_step(block, slope, step) for f, block, slope in blocks)


def indicator(inside: Array, like: Array) -> Array:
    """Zero if `inside` and infinity if not, in the precision of `like`."""
    return jnp.where(inside, jnp.zeros((), like.dtype), jnp.inf)


def at_most(size: Array, limit: Real) -> Array:
    """size <= limit, allowing for the rounding that a projection leaves behind."""
    return size <= limit + 64 * jnp.finfo(size.dtype).eps * jnp.abs(limit)
