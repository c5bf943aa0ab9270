"""The elastic net, optionally inside an ℓ₁ ball, and its special cases."""

import jax.numpy as jnp
from jax import Array

from .algebra import Real, ratio
from .function import ConvexFunction, at_most, indicator
from .roots import water_level


class ElasticNet(ConvexFunction):
    """Σ weights·(l1·|x| + l2·x²/2), subject to Σ weights·|x| <= radius if a radius is given.

    `l1`, `l2` and `radius` are numbers. `weights`, and the step of `prox`, may vary by entry.
    """

    l1: Real = 0.0
    l2: Real = 0.0
    weights: Real = 1.0
    radius: Real | None = None

    def value(self, x: Array) -> Array:
        value = jnp.sum(self.terms(x))
        if self.radius is None:
            return value
        return value + indicator(at_most(self.norm(x), self.radius), x)

    def conjugate(self, y: Array) -> Array:
        price = self.ball_price(y)
        excess = jnp.maximum(self._pull(y) - self.l1 - price, 0)
        squares = jnp.sum(self.weights * excess**2)
        # Without the quadratic term any excess is infinite, but the ball's price removes it all.
        none_left = self.radius is not None or jnp.all(at_most(self._pull(y), self.l1))
        value = ratio(
            squares, 2 * jnp.asarray(self.l2, y.dtype), indicator(jnp.asarray(none_left), y)
        )
        value += indicator(jnp.all((self.weights > 0) | (y == 0)), y)
        return value if self.radius is None else value + price * self.radius

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        reach = jnp.broadcast_to(jnp.asarray(step * self.weights, x.dtype), x.shape)
        damping = 1 + reach * self.l2
        threshold = self.l1
        if self.radius is not None:
            heights, widths = ratio(jnp.abs(x), reach), reach * self.weights / damping
            threshold = jnp.maximum(threshold, water_level(heights, widths, self.radius))
        size = jnp.abs(x) - reach * threshold
        return self.into_ball(jnp.where(size <= 0, 0, jnp.sign(x) * size / damping))

    @property
    def modulus(self) -> Real:
        return self.l2 * jnp.min(self.weights)

    def terms(self, x: Array) -> Array:
        """The penalty on each entry, leaving out the ball."""
        return self.weights * (self.l1 * jnp.abs(x) + self.l2 * x * x / 2)

    def change(self, x: Array, new: Array) -> Array:
        """value(new) − value(x) inside the ball, without subtracting two large sums."""
        linear, quadratic = jnp.abs(new) - jnp.abs(x), (new - x) * (new + x) / 2
        return jnp.sum(self.weights * (self.l1 * linear + self.l2 * quadratic))

    def norm(self, x: Array) -> Array:
        """The weighted ℓ₁ norm."""
        return jnp.sum(self.weights * jnp.abs(x))

    def into_ball(self, x: Array) -> Array:
        """Shrink the weighted entries in proportion until they fit in the ball."""
        if self.radius is None:
            return x
        return jnp.where(self.weights > 0, x * jnp.minimum(1, ratio(self.radius, self.norm(x))), x)

    def ball_price(self, y: Array) -> Array:
        """The ball's multiplier in sup ⟨y, x⟩ − value(x)."""
        if self.radius is None:
            return jnp.zeros((), y.dtype)
        pull, widths = self._pull(y), jnp.broadcast_to(jnp.asarray(self.weights, y.dtype), y.shape)
        level = jnp.where(self.l2 > 0, water_level(pull, widths, self.l2 * self.radius), pull.max())
        return jnp.maximum(level - self.l1, 0)

    @property
    def kinked(self) -> Array:
        """The entries that can be held at exactly zero."""
        return jnp.logical_and(self.weights > 0, self.radius is not None or self.l1 > 0)

    @property
    def free(self) -> Array:
        """The entries with neither penalty nor constraint."""
        return ~self.kinked & (self.weights * self.l2 == 0)

    def dual_scale(self, gradient: Array) -> Array:
        """The factor that brings a gradient within the ℓ₁ threshold, or one if there is none."""
        return jnp.where(
            self.l1 > 0, jnp.minimum(1, ratio(self.l1, self._pull(gradient).max(), 1)), 1
        )

    def fenchel_gap(self, x: Array, gradient: Array) -> Array:
        """value(x) + conjugate(−gradient) + ⟨gradient, x⟩ over the entries that are not free."""
        gradient = jnp.where(self.free, 0, gradient)
        return jnp.sum(self.terms(x) + gradient * x) + self.conjugate(-gradient)

    def _pull(self, y: Array) -> Array:
        return ratio(jnp.abs(y), jnp.asarray(self.weights, y.dtype))


class L1(ElasticNet):
    """Σ weights·|x|."""

    def __init__(self, weights: Real = 1.0) -> None:
        super().__init__(l1=1.0, weights=weights)


class SquaredNorm(ElasticNet):
    """Σ weights·x²/2."""

    def __init__(self, weights: Real = 1.0) -> None:
        super().__init__(l2=1.0, weights=weights)


class L1Ball(ElasticNet):
    """‖x‖₁ <= radius."""

    def __init__(self, radius: Real = 1.0) -> None:
        super().__init__(radius=radius)
