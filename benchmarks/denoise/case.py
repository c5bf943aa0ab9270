"""scikit-image's camera with Gaussian noise, and a NumPy certificate for total variation."""

import numpy as np
from skimage import data

SIGMA, T = 10, 16
EPSILON = SIGMA**2 / T
GAP = 1e-4


def noisy(size: int = 512) -> np.ndarray:
    """The middle of the photograph, or the photograph repeated in mirror images."""
    image, start = data.camera(), max(512 - size, 0) // 2
    image = np.pad(image, (0, max(size - 512, 0)), "symmetric")[start:, start:][:size, :size]
    return image + SIGMA * np.random.default_rng(0).normal(size=image.shape)


def objective(x: np.ndarray, u: np.ndarray, isotropic: bool) -> float:
    """An upper bound on the optimum."""
    u = np.asarray(u, float)
    down, right = np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:])
    lengths = np.hypot(down, right) if isotropic else np.abs(down) + np.abs(right)
    return np.sum((u - x) ** 2) / (2 * T) + np.sum(lengths)


def dual_objective(x: np.ndarray, flows: tuple, isotropic: bool) -> float:
    """A lower bound on it, from any flows along the edges of the two axes."""
    down, right = (np.asarray(flow, float) for flow in flows)
    y = np.stack([np.pad(down, [(0, 1), (0, 0)]), np.pad(right, [(0, 0), (0, 1)])])
    y /= np.maximum(1, np.hypot(*y) if isotropic else np.abs(y))
    pull = -np.diff(y[0], axis=0, prepend=0) - np.diff(y[1], axis=1, prepend=0)
    return np.sum(pull * (x - T * pull / 2))
