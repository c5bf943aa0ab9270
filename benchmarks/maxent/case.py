"""The data, and a certificate in NumPy."""

from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, rel_entr, softmax

GAP = 1e-6


class Case(NamedTuple):
    """A uniform prior, and targets that are the moments of the distribution `observed`."""

    features: np.ndarray
    observed: np.ndarray
    targets: np.ndarray
    l1: float = 0.0
    l2: float = 0.0

    def value(self, weights: np.ndarray) -> float:
        """The dual objective."""
        penalty = self.l1 * np.abs(weights).sum() + self.l2 * weights @ weights / 2
        partition = logsumexp(self.features @ weights) - np.log(len(self.features))
        return weights @ self.targets - penalty - partition

    def upper_bound(self, weights: np.ndarray) -> float:
        """The primal objective at the weights' distribution, mixed with `observed` if need be."""
        p = softmax(self.features @ weights)
        miss = self.targets - p @ self.features
        if self.l2:
            return rel_entr(p, 1 / len(p)).sum() + miss @ miss / (2 * self.l2)
        share = min(1, self.l1 / np.abs(miss).max())
        return rel_entr(share * p + (1 - share) * self.observed, 1 / len(p)).sum()

    def with_penalty(self, name: str) -> "Case":
        """The l2 of the thesis, or a tenth of the largest useful l1."""
        if name == "l2":
            return self._replace(l2=0.0025)
        return self._replace(l1=np.abs(self.targets - self.features.mean(axis=0)).max() / 10)


def wide(points: int = 1000, width: int = 100_000) -> Case:
    """Section 3.3.4 of Langlois (2022): unit Gaussian feature vectors, and binomial outcomes."""
    rng = np.random.default_rng(0)
    features = rng.normal(size=(points, width))
    features /= np.linalg.norm(features, axis=1, keepdims=True)
    return _observing(features, rng.binomial(points - 1, 0.5, 200_000))


def tall(points: int = 100_000, width: int = 200, rho: float = 0.9) -> Case:
    """Gaussian features with AR(1) correlation, and outcomes drawn from a sparse Gibbs model."""
    rng = np.random.default_rng(0)
    features = rng.normal(size=(points, width))
    for k in range(1, width):
        features[:, k] = rho * features[:, k - 1] + np.sqrt(1 - rho**2) * features[:, k]
    weights = 0.3 * rng.normal(size=width) * (rng.random(width) < 0.1)
    return _observing(features, rng.choice(points, 20_000, p=softmax(features @ weights)))


def _observing(features: np.ndarray, outcomes: np.ndarray) -> Case:
    observed = np.bincount(outcomes, minlength=len(features)) / len(outcomes)
    return Case(features, observed, observed @ features)
