"""Negative binomial regression with a log link. With μ = exp(η) and d the dispersion,

    ℓ = y·log(1 + 1/(d·μ)) + log(1 + d·μ)/d.

That is the binomial loss of y successes and 1/d failures, at the log odds η + log d.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ....core.checks import Check, non_negative, positive
from .binomial import BinomialLoss
from .family import NonNegative


class NegativeBinomial(NonNegative):
    """For counts of variance μ + dispersion·μ²."""

    parameter = "dispersion"

    def conditions(self, glm: Any) -> list[Check]:
        return [non_negative("y", glm.y), positive("dispersion", glm.dispersion)]

    def loss_of(self, glm: Any, shares: Array, offset: Array) -> BinomialLoss:
        return BinomialLoss(glm.y, shares, offset + jnp.log(glm.dispersion), 1 / glm.dispersion)
