"""Tweedie regression with a log link. With a = power − 1 and b = 2 − power, both positive,

    ℓ = y·exp(−a·η)/a + exp(b·η)/b.

Its conjugate has no closed form. But any split of a slope between the two terms bounds the Fenchel
gap by the sum of theirs, and the split in proportion to their curvatures is tight to second order.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ....convex.geometry import exp_remainder, shifted_relative_entropy
from ....core.checks import Check, entries, non_negative
from ....numerics.algebra import ratio
from .family import NonNegative
from .loss import FamilyLoss


class TweedieLoss(FamilyLoss):
    """The slope is up − down, for up = exp(b·η) and down = y·exp(−a·η)."""

    a: Array
    b: Array

    def __init__(self, y: Array, weights: Array, offset: Array, power: Array) -> None:
        super().__init__(y, weights, offset)
        self.a, self.b = power - 1, 2 - power

    @staticmethod
    def mean(eta: Array) -> Array:
        return jnp.exp(eta)

    def intercept_guess(self) -> Array:
        down = jax.nn.logsumexp(-self.a * self.offset, b=self.weights * self.y)
        return down - jax.nn.logsumexp(self.b * self.offset, b=self.weights)

    @property
    def escape(self) -> Array:
        return jnp.where(self.y > 0, 0, -jnp.ones_like(self.y))

    def deviance(self, z: Array) -> Array:
        eta, log_y = self._eta(z), jnp.log(jnp.where(self.y > 0, self.y, 1))
        rises, falls = exp_remainder(self.b * (eta - log_y)), exp_remainder(self.a * (log_y - eta))
        above = jnp.exp(self.b * log_y) * (rises / self.b + falls / self.a)
        return jnp.sum(self.weights * jnp.where(self.y > 0, above, self._parts(eta)[0] / self.b))

    def _parts(self, eta: Array) -> tuple[Array, Array]:
        # A zero must not meet an overflow, which its prediction is free to cause.
        most = jnp.log(jnp.finfo(eta.dtype).max) - 1
        exponent = jnp.where(self.y > 0, -self.a * eta, jnp.minimum(-self.a * eta, most))
        return jnp.exp(self.b * eta), self.y * jnp.exp(exponent)

    def _value(self, eta: Array) -> Array:
        up, down = self._parts(eta)
        return up / self.b + down / self.a

    def _slope(self, eta: Array) -> Array:
        up, down = self._parts(eta)
        return up - down

    def _curvature(self, eta: Array) -> Array:
        up, down = self._parts(eta)
        return self.b * up + self.a * down

    def _fenchel_gap(self, eta: Array, slope: Array) -> Array:
        (a, b), (up, down) = (self.a, self.b), self._parts(eta)
        excess, curvature = slope - (up - down), self._curvature(eta)
        more = excess * ratio(b * up, curvature, 1), -excess * ratio(a * down, curvature)
        gap = shifted_relative_entropy(up + more[0], b * eta, more[0], up) / b
        gap += shifted_relative_entropy(down + more[1], jnp.log(down), more[1], down) / a
        slack = 1 + 8 * jnp.finfo(eta.dtype).eps
        return jnp.where((-more[0] <= slack * up) & (-more[1] <= slack * down), gap, jnp.inf)


class Tweedie(NonNegative):
    """For amounts that may be zero, whose variance grows like a `power` of their mean."""

    parameter = "power"

    def conditions(self, glm: Any) -> list[Check]:
        power, between = glm.power, "between 1 (family='poisson') and 2 ('gamma'), exclusive"
        return [non_negative("y", glm.y), entries("power", power, abs(power - 1.5) < 0.5, between)]

    def loss_of(self, glm: Any, shares: Array, offset: Array) -> TweedieLoss:
        return TweedieLoss(glm.y, shares, offset, glm.power)
