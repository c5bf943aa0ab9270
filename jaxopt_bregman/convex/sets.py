"""Convex sets, as indicator functions whose prox is the projection."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy
from jaxtyping import PyTree

from .algebra import Real, inner, ratio, scale
from .function import ConvexFunction, at_most, indicator
from .geometry import Entropy, Geometry
from .roots import log_wright_omega, monotone_root, water_level


class Box(ConvexFunction):
    """lower <= x <= upper. Bounds may be infinite."""

    lower: Real = -1.0
    upper: Real = 1.0

    def value(self, x: Array) -> Array:
        return indicator(jnp.all(at_most(x, self.upper) & at_most(-x, -self.lower)), x)

    def conjugate(self, y: Array) -> Array:
        return jnp.sum(y * jnp.where(y > 0, self.upper, jnp.where(y < 0, self.lower, 0)))

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        return jnp.clip(x, self.lower, self.upper)


class Ball(ConvexFunction):
    """‖x‖₂ <= radius, over any pytree."""

    radius: Real = 1.0

    def value(self, x: PyTree) -> Array:
        norm = jnp.sqrt(inner(x, x))
        return indicator(at_most(norm, self.radius), norm)

    def conjugate(self, y: PyTree) -> Array:
        return self.radius * jnp.sqrt(inner(y, y))

    def prox(self, x: PyTree, step: Real = 1.0) -> PyTree:
        return scale(jnp.minimum(1, ratio(self.radius, jnp.sqrt(inner(x, x)), 1)), x)


class Simplex(ConvexFunction):
    """The probability simplex, with an optional linear `cost`. Its geometry is the entropy."""

    cost: Real = 0.0

    def value(self, x: Array) -> Array:
        inside = jnp.all(x >= 0) & at_most(jnp.sum(x), 1) & at_most(-jnp.sum(x), -1)
        return indicator(inside, x) + jnp.sum(self.cost * x)

    def conjugate(self, y: Array) -> Array:
        return jnp.max(y - self.cost)

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        x = x - step * self.cost
        x = x - jnp.max(x)  # Changes nothing, but keeps a large common part from costing digits.
        projection = jnp.maximum(x - water_level(x, jnp.ones_like(x), 1), 0)
        return projection / jnp.sum(projection)

    @property
    def geometry(self) -> Geometry:
        return Entropy()

    def mirror_step(self, coordinates: Array, direction: Array, step: Real) -> Array:
        return jax.nn.log_softmax(coordinates - step * (direction + self.cost), axis=None)


class NegativeEntropy(ConvexFunction):
    """temperature·Σ x log x on the simplex, for a positive temperature."""

    temperature: Real = 1.0

    def value(self, x: Array) -> Array:
        inside = jnp.maximum(x, 0)
        return Simplex().value(x) + self.temperature * jnp.sum(xlogy(inside, inside))

    def conjugate(self, y: Array) -> Array:
        return self.temperature * jax.nn.logsumexp(y / self.temperature)

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        # With a = step·temperature, u + a·log u = x − t in each entry, and t makes the sum one.
        a = jnp.asarray(step * self.temperature, x.dtype)
        x = x - jnp.max(x)

        def entries(t: Array) -> Array:
            return a * jnp.exp(log_wright_omega((x - t) / a - jnp.log(a)))

        lower, upper = -jnp.ones_like(a), a * jnp.log(jnp.asarray(x.size, x.dtype))
        u = entries(monotone_root(lambda t: -jnp.log(jnp.sum(entries(t))), lower, upper, lower))
        return u / jnp.sum(u)

    @property
    def geometry(self) -> Geometry:
        return Entropy()

    @property
    def modulus(self) -> Real:
        return self.temperature

    def mirror_step(self, coordinates: Array, direction: Array, step: Real) -> Array:
        logits = (coordinates - step * direction) / (1 + step * self.temperature)
        return jax.nn.log_softmax(logits, axis=None)
