"""Gamma regression with a log link: ℓ = y·exp(−η) + η."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ....convex.geometry import shifted_relative_entropy
from ....core.checks import Check, entries
from .family import OnePredictor
from .loss import FamilyLoss


class GammaLoss(FamilyLoss):
    """In log y − η it is the Poisson loss of a count of one."""

    @staticmethod
    def mean(eta: Array) -> Array:
        return jnp.exp(eta)

    def intercept_guess(self) -> Array:
        return jax.nn.logsumexp(-self.offset, b=self.weights * self.y / jnp.sum(self.weights))

    @property
    def escape(self) -> Array:
        return jnp.zeros_like(self.y)

    def _value(self, eta: Array) -> Array:
        return self._curvature(eta) + eta

    def _slope(self, eta: Array) -> Array:
        return 1 - self._curvature(eta)

    def _curvature(self, eta: Array) -> Array:
        return self.y * jnp.exp(-eta)

    def _fenchel_gap(self, eta: Array, slope: Array) -> Array:
        log_ratio, excess = jnp.log(self.y) - eta, self._slope(eta) - slope
        gap = shifted_relative_entropy(1 - slope, log_ratio, excess, self._curvature(eta))
        return jnp.where(slope <= 1, gap, jnp.inf)


class Gamma(OnePredictor):
    """For positive amounts whose variance grows like their mean squared."""

    loss = GammaLoss

    def conditions(self, glm: Any) -> list[Check]:
        return [entries("y", glm.y, glm.y > 0, "positive (family='tweedie' allows zeros)")]
