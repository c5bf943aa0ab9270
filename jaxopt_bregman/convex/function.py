"""The interface of a convex function."""

import abc
import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from ..core.arrays import as_float
from ..core.checks import Check
from ..core.control_flow import select, when
from ..core.dlpack import is_foreign
from ..numerics.algebra import Real, add_scaled, scale, subtract, total
from .extent import Extent, Extents, extents
from .geometry import Euclidean, Geometry

SLACK = 64  # A point counts as inside a set if it is outside by at most so many roundings.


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

    @property
    def smoothness(self) -> Real:
        """The smallest known Lipschitz constant of the gradient."""
        return math.inf

    @property
    def homogeneous(self) -> Array | bool:
        """Whether f(t·x) = t·f(x) is known for all t > 0, as it is for a norm."""
        return False

    def dual(self) -> "ConvexFunction":
        """f*, as the function that a primal-dual method steps on."""
        return Conjugate(self)

    def checks(self, name: str) -> list[Check]:
        """Conditions on the parameters, for the argument called `name`."""
        return []

    def nearest(self, x: PyTree) -> PyTree:
        """The nearest point at which f is finite: the prox with a vanishing step."""
        return self.prox(x, float(jnp.finfo(jax.tree.leaves(x)[0].dtype).eps) ** 2)

    def mirror_step(self, coordinates: PyTree, direction: PyTree, step: Real) -> PyTree:
        """The minimiser of f(u) + ⟨direction, u⟩ + D(u, x)/step, from and to coordinates."""
        return self.prox(add_scaled(coordinates, -step, direction), step)


class Zero(ConvexFunction):
    """The function f = 0, for a variable that is free."""

    def value(self, x: PyTree) -> Array:
        return jnp.zeros_like(total(x))

    def conjugate(self, y: PyTree) -> Array:
        size = total(jax.tree.map(jnp.abs, y))
        return indicator(size == 0, size)

    def prox(self, x: PyTree, step: Real = 1.0) -> PyTree:
        return x

    def _extents(self) -> Extents:
        return Extents(Extent.EVERYWHERE, Extent.AT_ZERO)


class Conjugate(ConvexFunction):
    """The convex conjugate f*(y) = sup ⟨y, x⟩ − f(x), with its prox from Moreau's identity.

    Args:
        function: The `ConvexFunction` f.
    """

    function: ConvexFunction

    def value(self, x: PyTree) -> Array:
        return self.function.conjugate(x)

    def conjugate(self, y: PyTree) -> Array:
        return self.function.value(y)

    def prox(self, x: PyTree, step: Real = 1.0) -> PyTree:
        # In this order, an entry that the inner prox leaves alone gives exactly zero.
        u = scale(1 / step, x)
        return scale(step, subtract(u, self.function.prox(u, 1 / step)))

    def dual(self) -> ConvexFunction:
        return self.function

    @property
    def modulus(self) -> Real:
        return 1 / self.function.smoothness

    def _extents(self) -> Extents:
        return extents(self.function).swapped()


def starting_point(f: ConvexFunction, zero: PyTree, point: PyTree) -> PyTree:
    """The coordinates of a start for mirror steps: near `point`, or without one in the middle."""
    eps = float(jnp.finfo(jax.tree.leaves(zero)[0].dtype).eps)
    cold = f.mirror_step(zero, zero, eps**2)
    if isinstance(f.geometry, Euclidean):  # Even so short a step is long beside a tiny solution.
        known = extents(f).own >= Extent.AT_ZERO
        cold = zero if known else select(jnp.isfinite(f.value(zero)), zero, cold)
    if point is None:
        return cold
    # A trace of the cold start keeps a mirror step from being stuck on the boundary.
    point = f.nearest(point)
    towards = subtract(f.geometry.decode(cold), point)
    return f.geometry.encode(add_scaled(point, 4 * eps, towards))


def nearest_if_outside(f: ConvexFunction, point: PyTree) -> PyTree:
    """The point itself if f is finite there, and otherwise the nearest at which it is."""
    return when(jnp.isinf(f.value(point)), lambda: f.nearest(point), point)


def numbers(**options: Any) -> Any:
    """A field in which a whole number stands for a float, and a list of numbers for an array."""

    def convert(value: Any) -> Any:
        if is_foreign(value):
            return as_float("an array", value)
        if isinstance(value, list) and all(isinstance(x, int | float) for x in value):
            return np.asarray(value, float)
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biu":
            return np.asarray(value, float)
        return float(value) if isinstance(value, int) else value

    return eqx.field(converter=convert, **options)


def indicator(inside: Array, like: Array) -> Array:
    """Zero if `inside` and infinity if not, in the precision of `like`."""
    return jnp.where(inside, jnp.zeros((), like.dtype), jnp.inf)


def at_most(size: Array, limit: Real) -> Array:
    """size <= limit, allowing for the rounding that a projection leaves behind."""
    return size <= limit + SLACK * jnp.finfo(size.dtype).eps * jnp.abs(limit)
