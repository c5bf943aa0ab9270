"""The objective and a lower bound on its optimum, at every point of a path. NumPy and SciPy only.

The objective is mean(loss(z)) + l1·‖coef‖₁ with z = X·coef + intercept. Any residual r that sums to
zero (if there is an intercept) and has ‖Xᵀr‖∞ <= n·l1 bounds the optimum by −mean(loss*(−r)). We
take the residual of an answer, balance it, and shrink it until it qualifies.

Arrays over the samples have the shape (samples, points), and then an axis for any classes.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import entr, expit, logsumexp, softmax

if TYPE_CHECKING:
    from .cases import Case

GAP = 1e-6


class Fits(NamedTuple):
    """Answers, with a leading axis for the penalties."""

    coef: np.ndarray
    intercept: np.ndarray


def objectives(case: "Case", grid: np.ndarray, fits: Fits) -> np.ndarray:
    """The objective at each penalty."""
    losses = _FAMILIES[case.family].loss(case.y[:, None], _predictions(case, fits))
    return losses.mean(axis=0) + grid * np.abs(fits.coef).reshape(len(grid), -1).sum(axis=1)


def lower_bounds(case: "Case", grid: np.ndarray, fits: Fits) -> np.ndarray:
    """A dual value at each penalty. It is valid whoever gave the answers, and however poor."""
    family, y, samples = _FAMILIES[case.family], case.y[:, None], len(case.y)
    residual = family.residual(y, _predictions(case, fits), case.intercept)
    pull = np.abs(case.X.T @ residual.reshape(samples, -1)) / samples
    pull = pull.max(axis=0).reshape(len(grid), -1).max(axis=1)
    shrink = (grid / np.maximum(pull, grid)).reshape(-1, *[1] * (residual.ndim - 2))
    bounds = family.dual(y, shrink * residual).mean(axis=0)
    if case.intercept:
        imbalance = np.abs(residual.mean(axis=0)).reshape(len(grid), -1).max(axis=1)
        bounds[imbalance > 1e-12] = -np.inf
    return bounds


def within(values: np.ndarray, bounds: np.ndarray, gap: float = GAP) -> bool:
    """Whether every objective is that near its bound: relatively, above one, as `tol` means it."""
    return bool(np.all(np.isfinite(values) & (values - bounds <= gap * np.maximum(1, values))))


def certified(case: "Case", grid: np.ndarray, fits: Fits) -> bool:
    """Whether every answer has a duality gap of at most GAP, by its own residual."""
    return within(objectives(case, grid, fits), lower_bounds(case, grid, fits))


def _predictions(case: "Case", fits: Fits) -> np.ndarray:
    coef = np.moveaxis(fits.coef, 1, 0)
    products = case.X @ coef.reshape(len(coef), -1)
    return products.reshape(-1, *coef.shape[1:]) + fits.intercept[None]


def _gaussian_residual(y: np.ndarray, z: np.ndarray, balanced: bool) -> np.ndarray:
    residual = y - z
    return residual - residual.mean(axis=0) if balanced else residual


def _logistic_residual(y: np.ndarray, z: np.ndarray, balanced: bool) -> np.ndarray:
    miss = expit(-y * z)
    if balanced:  # Scale down the class that weighs more.
        up, down = miss[y[:, 0] > 0].sum(axis=0), miss[y[:, 0] < 0].sum(axis=0)
        miss *= np.minimum(up, down) / np.where(y > 0, up, down)
    return y * miss


def _multinomial_residual(y: np.ndarray, z: np.ndarray, balanced: bool) -> np.ndarray:
    chosen, p = _one_hot(y, z), softmax(z, axis=2)
    # Newton's method on the intercepts balances the residual and keeps p a distribution.
    for _ in range(4 if balanced else 0):
        hessian = p.sum(axis=0)[:, :, None] * np.eye(z.shape[2]) - np.einsum("npk,npl->pkl", p, p)
        # Adding a constant removes the null direction, a shift of all intercepts.
        z = z + np.linalg.solve(hessian + 1, (chosen - p).sum(axis=0)[:, :, None])[:, :, 0]
        p = softmax(z, axis=2)
    return chosen - p


def _one_hot(y: np.ndarray, like: np.ndarray) -> np.ndarray:
    return np.eye(like.shape[2])[y]


class _Family(NamedTuple):
    loss: Callable[[np.ndarray, np.ndarray], np.ndarray]
    residual: Callable[[np.ndarray, np.ndarray, bool], np.ndarray]
    dual: Callable[[np.ndarray, np.ndarray], np.ndarray]


_FAMILIES = {
    "gaussian": _Family(
        loss=lambda y, z: (y - z) ** 2 / 2,
        residual=_gaussian_residual,
        dual=lambda y, r: r * (y - r / 2),
    ),
    "logistic": _Family(
        loss=lambda y, z: np.logaddexp(0, -y * z),
        residual=_logistic_residual,
        dual=lambda y, r: entr(y * r) + entr(1 - y * r),
    ),
    "multinomial": _Family(
        loss=lambda y, z: logsumexp(z, axis=2) - (_one_hot(y, z) * z).sum(axis=2),
        residual=_multinomial_residual,
        dual=lambda y, r: entr(_one_hot(y, r) - r).sum(axis=2),
    ),
}
