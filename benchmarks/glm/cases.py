"""The data, and the certificate that judges every solver. NumPy and SciPy only."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, xlogy

GAP = 1e-6
SHAPES = ((2000, 10000, 0.0), (2000, 10000, 0.9), (20000, 1000, 0.5))
FRACTIONS = (0.3, 0.05)

Answer = tuple[np.ndarray, float]


class Case(NamedTuple):
    """Features, labels of ±1, and whether an intercept is fitted."""

    X: np.ndarray
    y: np.ndarray
    intercept: bool

    @property
    def l1_max(self) -> float:
        """The smallest penalty at which every coefficient is zero."""
        positive = self.y > 0
        residual = positive - (positive.mean() if self.intercept else 0.5)
        return float(np.abs(residual @ self.X).max() / len(self.y))

    def accurate(self, l1: float, answer: Answer) -> bool:
        """Whether the duality gap of the answer is at most GAP."""
        coef, intercept = answer
        margin = self.y * (self.X @ coef + intercept)
        primal = np.logaddexp(0, -margin).mean() + l1 * np.abs(coef).sum()
        miss = expit(-margin)
        if self.intercept:  # The dual point must weigh both classes equally.
            up, down = miss[self.y > 0].sum(), miss[self.y < 0].sum()
            miss *= min(up, down) / np.where(self.y > 0, up, down)
        miss *= min(1, l1 * len(miss) / np.abs((self.y * miss) @ self.X).max())
        dual = -(xlogy(miss, miss) + xlogy(1 - miss, 1 - miss)).mean()
        return bool(primal - dual <= GAP)


def make_case(samples: int, features: int, rho: float, intercept: bool) -> Case:
    """AR(1) Gaussian features, 1% of true coefficients equal to 10, and unit noise."""
    rng = np.random.default_rng(0)
    columns = rng.standard_normal((features, samples))
    for j in range(1, features):
        columns[j] = rho * columns[j - 1] + np.sqrt(1 - rho**2) * columns[j]
    X, coef = np.ascontiguousarray(columns.T), np.zeros(features)
    coef[rng.choice(features, max(1, features // 100), replace=False)] = 10
    return Case(X, np.sign(X @ coef + rng.standard_normal(samples)), intercept)


def path_grid(case: Case) -> np.ndarray:
    """50 penalties from the largest useful one down to 0.05 of it."""
    return case.l1_max * np.geomspace(1, 0.05, 50)


def label(shape: tuple[int, int, float]) -> str:
    """A shape as it appears in the tables."""
    return "{} × {}, ρ = {:g}".format(*shape)
