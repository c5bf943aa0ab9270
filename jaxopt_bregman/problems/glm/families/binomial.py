"""Regression on proportions: ℓ = y·log(1 + exp(−η)) + (1 − y)·log(1 + exp(η))."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from ....convex.function import at_most
from ....convex.geometry import shifted_relative_entropy
from ....core.checks import Check, entries
from .family import OnePredictor
from .loss import FamilyLoss


class BinomialLoss(FamilyLoss):
    """For y successes and so many `failures`, which need not be whole numbers."""

    failures: Array

    def __init__(self, y: Array, weights: Array, offset: Array, failures: Array) -> None:
        super().__init__(y, weights, offset)
        self.failures = failures

    @staticmethod
    def mean(eta: Array) -> Array:
        return jax.nn.sigmoid(eta)

    def intercept_guess(self) -> Array:
        odds = jnp.sum(self.weights * self.y) / jnp.sum(self.weights * self.failures)
        return jnp.log(odds) - jnp.sum(self.weights * self.offset) / jnp.sum(self.weights)

    @property
    def escape(self) -> Array:
        return jnp.sign(self.y) - jnp.sign(self.failures)

    @property
    def smoothness(self) -> Array:
        return jnp.max(self.weights * (self.y + self.failures)) / 4

    def _value(self, eta: Array) -> Array:
        return self.y * jax.nn.softplus(-eta) + self.failures * jax.nn.softplus(eta)

    def _slope(self, eta: Array) -> Array:
        return self.failures * jax.nn.sigmoid(eta) - self.y * jax.nn.sigmoid(-eta)

    def _curvature(self, eta: Array) -> Array:
        return (self.y + self.failures) * jax.nn.sigmoid(eta) * jax.nn.sigmoid(-eta)

    def _fenchel_gap(self, eta: Array, slope: Array) -> Array:
        trials, excess = self.y + self.failures, slope - self._slope(eta)

        def side(seen: Array, sign: int) -> Array:
            log_expected = jnp.log(trials) - jax.nn.softplus(-sign * eta)
            expected = trials * jax.nn.sigmoid(sign * eta)
            gap = shifted_relative_entropy(
                seen + sign * slope, log_expected, sign * excess, expected
            )
            return jnp.where(at_most(-sign * slope, seen), gap, jnp.inf)

        return side(self.y, 1) + side(self.failures, -1)


class Binomial(OnePredictor):
    """For shares of successes. The weights are the numbers of trials."""

    loss = BinomialLoss
    degenerate = "only zeros or only ones"

    def responses(self, y: Any, samples: int, dtype: DTypeLike) -> Array:
        try:
            return super().responses(y, samples, dtype)
        except ValueError as error:
            raise ValueError(
                f"{error} This family takes proportions, with the trials as sample_weight. For "
                "labels, give family='logistic'."
            ) from None

    def conditions(self, glm: Any) -> list[Check]:
        wanted = "a proportion from 0 to 1, with the number of trials as sample_weight"
        return [entries("y", glm.y, (glm.y >= 0) & (glm.y <= 1), wanted)]

    def loss_of(self, glm: Any, shares: Array, offset: Array) -> BinomialLoss:
        return BinomialLoss(glm.y, shares, offset, 1 - glm.y)

    def outcomes(self, y: Any) -> Any:
        return y[:, None] != np.array([[1, 0]], y.dtype)
