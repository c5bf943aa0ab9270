"""The data, and what is asked of a solver. NumPy and SciPy only, except for the digits."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .certificate import Fits, certified, null_residual, pulls

SHAPES = ((2000, 10000, 0.0), (2000, 10000, 0.9), (20000, 1000, 0.5))
FRACTIONS = (0.3, 0.05)
TALL, WIDE = (20000, 200), (200, 20000)
POINTS = 100
FOLDS = 5


class Case(NamedTuple):
    """Features and responses. Logistic labels are ±1, and multinomial ones count from 0."""

    X: np.ndarray
    y: np.ndarray
    intercept: bool
    family: str = "logistic"
    group_size: int = 1  # Of runs of adjacent columns.

    @property
    def l1_max(self) -> float:
        """The smallest penalty at which every coefficient is zero."""
        return float(pulls(self, null_residual(self))[0])

    def accurate(self, l1: float, answer: tuple[np.ndarray, float]) -> bool:
        """Whether one pair (coef, intercept) passes the certificate."""
        return certified(self, np.array([l1]), Fits(*(np.asarray(x)[None] for x in answer)))


class Task(NamedTuple):
    """One penalty, a path, or with the fold of each sample, a cross-validation."""

    label: str
    case: Case
    grid: np.ndarray
    folds: np.ndarray | None = None

    @property
    def key(self) -> tuple:
        """What names it, so that a later table can reuse a measurement without holding the data."""
        return self.label, self.case.intercept, *self.grid, self.folds is None


def make_case(samples: int, features: int, rho: float, intercept: bool) -> Case:
    """AR(1) Gaussian features, 1% of true coefficients equal to 10, and unit noise."""
    rng = np.random.default_rng(0)
    X, coef = _features(rng, samples, features, rho), np.zeros(features)
    coef[rng.choice(features, max(1, features // 100), replace=False)] = 10
    return Case(X, np.sign(X @ coef + rng.standard_normal(samples)), intercept)


def single_task(name: str, case: Case, fraction: float = FRACTIONS[-1]) -> Task:
    """One penalty, as a fraction of the largest useful one."""
    return Task(name, case, np.array([fraction * case.l1_max]))


def path_task(name: str, case: Case, points: int, ratio: float = FRACTIONS[-1]) -> Task:
    """Penalties from the largest useful one down to `ratio` of it."""
    return Task(name, case, case.l1_max * np.geomspace(1, ratio, points))


def simulated_path(family: str, samples: int, features: int, group_size: int = 1) -> Task:
    """AR(1) features at ρ = 0.5; half the sum of 20 evenly spaced columns, plus unit noise."""
    rng = np.random.default_rng(0)
    X = _features(rng, samples, features, 0.5)
    predictor = X[:, np.arange(20) * features // 20].sum(axis=1) / 2
    if family == "gaussian":
        y = predictor + rng.standard_normal(samples)
    elif family == "cox":  # About a third are censored.
        ends = rng.exponential(np.exp(-predictor)), rng.exponential(4, samples)
        y = np.c_[np.minimum(*ends), ends[0] <= ends[1]]
    elif family == "tweedie":  # A sum of exponential claims, of which many samples have none.
        root = np.exp(predictor / 8)
        y = root * rng.gamma(rng.poisson(root))
    else:
        y = np.sign(predictor + rng.logistic(size=samples))
    name, ratio = f"{family}, {samples} × {features}", 0.01 if samples < features else 0.001
    name += f", groups of {group_size}" * (group_size > 1)
    return path_task(name, Case(X, y, family != "cox", family, group_size), POINTS, ratio)


def simulated_paths() -> Iterator[Task]:
    """Gaussian and logistic, each tall and wide."""
    for family in ("gaussian", "logistic"):
        for shape in (TALL, WIDE):
            yield simulated_path(family, *shape)


def digits_path() -> Task:
    """scikit-learn's digits, with pixels scaled to [0, 1]."""
    from sklearn.datasets import load_digits

    X, y = load_digits(return_X_y=True)
    return path_task("multinomial, digits", Case(X / 16, y, True, "multinomial"), POINTS, 0.001)


def with_folds(path: Task) -> Task:
    """The cross-validation of a path, with folds of equal size drawn at random."""
    return path._replace(folds=np.random.default_rng(0).permutation(len(path.case.y)) % FOLDS)


def label(shape: tuple[int, int, float]) -> str:
    """A shape as it appears in the tables."""
    return "{} × {}, ρ = {:g}".format(*shape)


def _features(rng: np.random.Generator, samples: int, features: int, rho: float) -> np.ndarray:
    columns = rng.standard_normal((features, samples))
    for j in range(1, features):
        columns[j] = rho * columns[j - 1] + np.sqrt(1 - rho**2) * columns[j]
    return np.ascontiguousarray(columns.T)
