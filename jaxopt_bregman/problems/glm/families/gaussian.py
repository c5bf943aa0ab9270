"""Least squares: ℓ = (η − y)²/2."""

import numpy as np
from jax import Array

from ....convex.losses import GaussianLoss
from ....numerics.matrices.queries import origin_of
from .family import OnePredictor, residuals


class Gaussian(OnePredictor):
    """For any numbers."""

    loss = GaussianLoss

    def null_dual(self, y: np.ndarray, weights: np.ndarray, intercept: bool) -> np.ndarray | None:
        return residuals(y, weights, None if intercept else 0)

    def level(self, y: Array, rows: Array | None) -> Array:
        return origin_of(y, rows)
