"""Convex sets, as indicator functions whose prox is the projection."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from ..core.checks import Check, entries, non_negative
from ..core.control_flow import when
from ..numerics.algebra import Real, inner, ratio, root, scale
from ..numerics.roots import log_wright_omega, monotone_root, water_level
from .extent import Extent, Extents, ball_extent, is_positive, range_of
from .function import ConvexFunction, at_most, indicator, numbers
from .geometry import Entropy, Geometry


class Box(ConvexFunction):
    """The set lower <= x <= upper.

    Args:
        lower: A number, or one per entry. It may be infinite.
        upper: Likewise.
    """

    lower: Real = numbers(default=-1.0)
    upper: Real = numbers(default=1.0)

    def value(self, x: Array) -> Array:
        return indicator(jnp.all(at_most(x, self.upper) & at_most(-x, -self.lower)), x)

    def conjugate(self, y: Array) -> Array:
        return jnp.sum(y * jnp.where(y > 0, self.upper, jnp.where(y < 0, self.lower, 0)))

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        return jnp.where(x <= self.lower, self.lower, jnp.where(x > self.upper, self.upper, x))

    def checks(self, name: str) -> list[Check]:
        lower, upper = jnp.broadcast_arrays(self.lower, self.upper)
        return [entries(f"{name}.lower", lower, lower <= upper, f"at most {name}.upper")]

    def _extents(self) -> Extents:
        lower, upper = range_of(self.lower), range_of(self.upper)
        room = np.minimum(-lower[1], upper[0])
        own = ball_extent(room) if room >= 0 else Extent.UNKNOWN
        bounded = np.isfinite([*lower, *upper]).all()
        return Extents(own, Extent.EVERYWHERE if bounded else Extent.AT_ZERO)


class Ball(ConvexFunction):
    """The Euclidean ball ‖x‖₂ <= radius, where x may be any pytree."""

    radius: Real = numbers(default=1.0)

    def value(self, x: PyTree) -> Array:
        norm = jnp.sqrt(inner(x, x))
        return indicator(at_most(norm, self.radius), norm)

    def conjugate(self, y: PyTree) -> Array:
        return self.radius * root(inner(y, y))

    def prox(self, x: PyTree, step: Real = 1.0) -> PyTree:
        return scale(jnp.minimum(1, ratio(self.radius, root(inner(x, x)), 1)), x)

    def checks(self, name: str) -> list[Check]:
        return [non_negative(f"{name}.radius", jnp.asarray(self.radius))]

    def _extents(self) -> Extents:
        return Extents(ball_extent(self.radius), Extent.EVERYWHERE)


def _top(x: Array) -> Array:
    """A shift that changes nothing, but keeps a large common part from costing digits.

    The derivative of `max` is NaN if XLA computes x twice and rounds it differently.
    """
    return jax.lax.stop_gradient(jnp.max(x))


class Simplex(ConvexFunction):
    """The probability simplex: x >= 0 and Σ x = 1. Its geometry is the entropy.

    Args:
        cost: A number, or one per entry. On the simplex, the function's value is ⟨cost, x⟩.
    """

    cost: Real = numbers(default=0.0)

    def value(self, x: Array) -> Array:
        inside = jnp.all(x >= 0) & at_most(jnp.sum(x), 1) & at_most(-jnp.sum(x), -1)
        return indicator(inside, x) + jnp.sum(self.cost * x)

    def conjugate(self, y: Array) -> Array:
        return jnp.max(y - self.cost)

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        x = x - step * self.cost
        # The level is at least −1. Entries far below it, such as masks, could overflow a sum.
        x = jnp.maximum(x - _top(x), -2)
        projection = jax.nn.relu(x - water_level(x, jnp.ones_like(x), 1))
        return projection / jnp.sum(projection)

    @property
    def geometry(self) -> Geometry:
        return Entropy()

    def mirror_step(self, coordinates: Array, direction: Array, step: Real) -> Array:
        return jax.nn.log_softmax(coordinates - step * (direction + self.cost), axis=None)

    def _extents(self) -> Extents:
        return Extents(conjugate=Extent.EVERYWHERE)


class NegativeEntropy(ConvexFunction):
    """The function temperature·Σ x log(x/prior) on the simplex. Its geometry is the entropy.

    Args:
        temperature: A non-negative number.
        prior: A non-negative number, or one per entry. Where it is zero, so is x.
    """

    temperature: Real = numbers(default=1.0)
    prior: Real = numbers(default=1.0)

    def value(self, x: Array) -> Array:
        inside = jnp.where(x > 0, x, 1)
        terms = jnp.where(x > 0, x * (jnp.log(inside) - self._log_prior(x)), 0)
        return Simplex().value(self._allowed(x, 0)) + self.temperature * jnp.sum(terms)

    def conjugate(self, y: Array) -> Array:
        y, t = self._allowed(y, -jnp.inf), jnp.asarray(self.temperature, y.dtype)
        top = jnp.max(y)
        return top + t * jax.nn.logsumexp(ratio(y - top, t) + self._log_prior(y))

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        # With a = step·temperature, u + a·log u = x − t in each entry, and t makes the sum one.
        a = jnp.asarray(step * self.temperature, x.dtype)
        x = x + a * self._log_prior(x)
        x = x - _top(self._allowed(x, -jnp.inf))
        projection = Simplex().prox(self._allowed(x, -2))

        def smoothed() -> Array:
            b = jnp.where(a > 0, a, 1)

            def shares(t: Array) -> Array:
                return self._allowed(b * jnp.exp(log_wright_omega((x - t) / b - jnp.log(b))), 0)

            lower, upper = -jnp.ones_like(b), b * jnp.log(jnp.asarray(x.size, x.dtype))
            tol = 32 * float(jnp.finfo(x.dtype).eps)
            level = monotone_root(lambda t: -jnp.log(jnp.sum(shares(t))), lower, upper, lower, tol)
            return shares(level) / jnp.sum(shares(level))

        return when(jax.lax.stop_gradient(a) > 0, smoothed, projection)

    @property
    def geometry(self) -> Geometry:
        return Entropy()

    @property
    def modulus(self) -> Real:
        return self.temperature

    def mirror_step(self, coordinates: Array, direction: Array, step: Real) -> Array:
        heat = step * self.temperature
        logits = (coordinates - step * direction + heat * self._log_prior(direction)) / (1 + heat)
        return jax.nn.log_softmax(self._allowed(logits, -jnp.inf), axis=None)

    def checks(self, name: str) -> list[Check]:
        fields = {"temperature": self.temperature, "prior": self.prior}
        return [non_negative(f"{name}.{key}", jnp.asarray(x)) for key, x in fields.items()]

    def _extents(self) -> Extents:
        warm = is_positive(self.temperature)
        return Extents(conjugate=Extent.SMOOTH if warm else Extent.EVERYWHERE)

    def _log_prior(self, like: Array) -> Array:
        return jnp.log(self._allowed(jnp.asarray(self.prior, like.dtype), 1))

    def _allowed(self, x: Array, otherwise: float) -> Array:
        return jnp.where(jnp.asarray(self.prior) > 0, x, otherwise)
