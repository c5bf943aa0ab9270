"""The elastic net between bounds that leave room for zero, as in glmnet."""

import dataclasses
import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from ...convex.function import at_most, indicator
from ...convex.penalties import ElasticNet
from ...numerics.algebra import Real, ratio


class BoundedElasticNet(ElasticNet):
    """With lower <= x <= upper, and no radius. `pressed` entries never count as `free`."""

    lower: Real = -math.inf
    upper: Real = math.inf
    pressed: Array | None = None

    def value(self, x: Array) -> Array:
        inside = jnp.all(at_most(x, self.upper) & at_most(-x, -self.lower))
        return super().value(x) + indicator(inside, x)

    def conjugate(self, y: Array) -> Array:
        return jnp.sum(self.conjugate_terms(y))

    def conjugate_terms(self, y: Array) -> Array:
        threshold, ridge = self.l1 * self.weights, jnp.asarray(self.l2 * self.weights, y.dtype)
        excess, reach = jnp.maximum(jnp.abs(y) - threshold, 0), self._reach(y)
        size = jnp.minimum(ratio(excess, ridge, jnp.inf), reach)
        unlimited = jnp.where(at_most(jnp.abs(y), threshold), 0, size)
        return jnp.where(jnp.isinf(size), unlimited, size * (excess - ridge * size / 2))

    @property
    def constrained(self) -> bool:
        return True

    def violation(self, x: Array) -> Array:
        inside = self.into_domain(x)
        size = jnp.where(inside == 0, jnp.max(jnp.abs(x)), jnp.abs(x))
        return jnp.max(ratio(jnp.abs(x - inside), size))

    def into_domain(self, x: Array) -> Array:
        return jnp.clip(x, self.lower, self.upper)

    @property
    def limits(self) -> tuple[Real, Real]:
        return self.lower, self.upper

    @property
    def smoothness(self) -> Real:
        return math.inf

    @property
    def homogeneous(self) -> bool:
        return False

    @property
    def free(self) -> Array:
        return super().free if self.pressed is None else super().free & ~self.pressed

    def seen_from(self, x: Array, gradient: Array) -> "BoundedElasticNet":
        blocked = jnp.where(gradient > 0, x <= self.lower, x >= self.upper)
        # A push that is no larger than the error of the others may be rounding, and change sign.
        noise = jnp.max(jnp.where(super().free & ~blocked, jnp.abs(gradient), 0))
        pressed = blocked & (jnp.abs(gradient) > 2 * noise)
        return dataclasses.replace(self, pressed=pressed | (self.lower == self.upper))

    def unblocked(self, gradient: Array) -> Array:
        return jnp.where(self._reach(-gradient) > 0, gradient, 0)

    def dual_scale(self, gradient: Array) -> Array:
        return super().dual_scale(jnp.where(jnp.isinf(self._reach(-gradient)), gradient, 0))

    def recedes(self, direction: Array) -> Array:
        noise = jnp.finfo(direction.dtype).eps ** (2 / 3) * jnp.max(jnp.abs(direction))
        return jnp.all(jnp.isinf(self._reach(direction)) | (jnp.abs(direction) <= noise))

    def rearranged(self, rearrange: Callable[[Array], Array]) -> "BoundedElasticNet":
        def moved(bound: Real, missing: float) -> Array:
            limited = jnp.isfinite(bound)
            return jnp.where(rearrange(limited), rearrange(jnp.where(limited, bound, 0)), missing)

        plain = super().rearranged(rearrange)
        lower, upper = moved(self.lower, -math.inf), moved(self.upper, math.inf)
        return BoundedElasticNet(plain.l1, plain.l2, plain.weights, None, lower, upper)

    def _reach(self, direction: Array) -> Array:
        """How far each entry can go from zero."""
        return jnp.where(direction > 0, self.upper, -self.lower)
