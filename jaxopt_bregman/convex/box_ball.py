"""The intersection of a box and a Euclidean ball.

Both its projection and its farthest point along v are clip(θ·v), for the θ that reaches the sphere.
"""

import jax
import jax.numpy as jnp
from jax import Array

from ..core.checks import Check
from ..numerics.algebra import Real, inner, ratio
from ..numerics.roots import bracket_root
from .function import ConvexFunction, at_most, numbers
from .sets import Ball, Box


class BoxBall(ConvexFunction):
    """The intersection of a `Box` and a `Ball`: lower <= x <= upper and ‖x‖₂ <= radius."""

    lower: Real = numbers(default=-1.0)
    upper: Real = numbers(default=1.0)
    radius: Real = numbers(default=1.0)

    @property
    def box(self) -> Box:
        """The box alone."""
        return Box(self.lower, self.upper)

    def value(self, x: Array) -> Array:
        return self.box.value(x) + Ball(self.radius).value(x)

    def conjugate(self, y: Array) -> Array:
        size = jax.lax.stop_gradient(jnp.max(jnp.abs(y)))
        v = ratio(y, size)
        corner = jnp.where(v > 0, self.upper, jnp.where(v < 0, self.lower, self.box.prox(v)))
        inside = inner(corner, corner) <= self.radius**2
        stretch = self._stretch(v, jnp.finfo(y.dtype).max ** 0.25, inside)
        x = self.box.prox(stretch * v)
        # This is a dual value, so an error in the stretch can only raise it.
        bound = inner(v, x) + ratio((self.radius**2 - inner(x, x)) / 2, stretch)
        return size * jnp.where(inside, inner(v, jnp.where(inside, corner, 0)), bound)

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        clipped = self.box.prox(x)
        inside = inner(clipped, clipped) <= self.radius**2
        return jnp.where(inside, clipped, self.box.prox(self._stretch(x, 1.0, inside) * x))

    def checks(self, name: str) -> list[Check]:
        return self.box.checks(name) + Ball(self.radius).checks(name)

    def meeting(self, name: str, like: Array) -> Check:
        """Require that the two sets meet, among points shaped `like`."""
        distance = jnp.linalg.norm(self.box.prox(jnp.zeros_like(like)))
        return Check(
            at_most(distance, self.radius),
            lambda: f"{name} is empty: its box is {distance:.7g} from zero, beyond its radius.",
        )

    def _stretch(self, v: Array, most: Real, skip: Array) -> Array:
        """The θ <= most with ‖clip(θ·v)‖² = radius². The left side is piecewise linear in θ²."""

        def parts(own: "BoxBall", v: Array, square: Array) -> tuple[Array, Array]:
            x = own.box.prox(jnp.sqrt(square) * v)
            free = (x > own.lower) & (x < own.upper)
            room = own.radius**2 - jnp.sum(jnp.where(free, 0, x * x))
            return room, jnp.sum(jnp.where(free, v * v, 0))

        def excess(square: Array) -> tuple[Array, Array]:
            room, slope = parts(*jax.lax.stop_gradient((self, v)), square)
            return square * slope - room, slope

        one = jnp.ones((), v.dtype)
        tolerance = jax.lax.stop_gradient(4 * jnp.finfo(v.dtype).eps * self.radius**2 * one)
        square = bracket_root(excess, 0 * one, most**2 * one, one, tolerance, skip).x
        room, slope = parts(self, v, square)
        # On its linear piece the root has a formula, which gives it its derivatives.
        return jnp.sqrt(jnp.where((room > 0) & (slope > 0), ratio(room, slope, 1), square))
