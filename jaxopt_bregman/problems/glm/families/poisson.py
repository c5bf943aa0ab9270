"""Poisson regression: ℓ = exp(η) − y·η."""

from typing import Any

import numpy as np

from ....convex.losses import PoissonLoss
from ....core.checks import Check, non_negative
from .family import NonNegative, residuals


class Poisson(NonNegative):
    """For counts whose variance is their mean."""

    loss = PoissonLoss

    def conditions(self, glm: Any) -> list[Check]:
        return [non_negative("y", glm.y)]

    def null_dual(self, y: np.ndarray, weights: np.ndarray, intercept: bool) -> np.ndarray | None:
        valid = np.all(y >= 0) and weights @ y > 0
        return residuals(y, weights, None if intercept else 1) if valid else None
