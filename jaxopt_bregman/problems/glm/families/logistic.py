"""Logistic regression: ℓ = log(1 + exp(∓η))."""

from typing import Any

import numpy as np
from jax import Array

from ....convex.losses import LogisticLoss, binary_labels
from ....core.checks import Check
from .family import OnePredictor, residuals

_ADVICE = (
    " The default family is 'logistic'. For other responses give family='gaussian', 'gamma', "
    "'poisson', 'binomial', 'multinomial' or another."
)


class Logistic(OnePredictor):
    """For two classes."""

    loss = LogisticLoss
    has_labels = True
    degenerate = "only one class"

    def conditions(self, glm: Any) -> list[Check]:
        labels = binary_labels("y", glm.y)
        return [labels._replace(explain=lambda: labels.explain() + _ADVICE)]

    def observed(self, y: Array) -> Array:
        return (y > 0).astype(y.dtype)

    def outcomes(self, y: Any) -> Any:
        return (y[:, None] > 0) == np.array([[False, True]])

    def null_dual(self, y: np.ndarray, weights: np.ndarray, intercept: bool) -> np.ndarray | None:
        labelled = any(np.all((y == 1) | (y == other)) for other in (0, -1))
        if not (labelled and weights @ (y > 0) > 0 and weights @ (y <= 0) > 0):
            return None
        return residuals(1.0 * (y > 0), weights, None if intercept else 1 / 2)
