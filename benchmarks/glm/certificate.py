"""The objective and a lower bound on its optimum, at every point of a path. NumPy and SciPy only.

The objective is mean(loss(z)) + l1·‖coef‖₁ with z = X·coef + intercept. Any residual r that sums to
zero (if there is an intercept) and has ‖Xᵀr‖∞ <= n·l1 bounds the optimum by −mean(loss*(−r)). We
take the residual of an answer, balance it, and shrink it until it qualifies. For a group lasso, the
absolute values in both norms become the norm of each group, times or over the root of its size.

Arrays over the samples have the shape (samples, points), and then an axis for any classes.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import entr, expit, logsumexp, softmax, xlogy

if TYPE_CHECKING:
    from .cases import Case

GAP = 1e-6
POWER = 1.5  # Of the Tweedie family. There its conjugate has a closed form.


class Fits(NamedTuple):
    """Answers, with a leading axis for the penalties."""

    coef: np.ndarray
    intercept: np.ndarray


def objectives(case: "Case", grid: np.ndarray, fits: Fits) -> np.ndarray:
    """The objective at each penalty."""
    losses = _FAMILIES[case.family].loss(case.y[:, None], _predictions(case, fits))
    return losses.mean(axis=0) + grid * _norms(case, fits.coef).sum(axis=1) * case.group_size**0.5


def lower_bounds(case: "Case", grid: np.ndarray, fits: Fits) -> np.ndarray:
    """A dual value at each penalty. It is valid whoever gave the answers, and however poor."""
    family, y = _FAMILIES[case.family], case.y[:, None]
    z = _predictions(case, fits)
    residual = family.residual(y, z, case.intercept)
    shrink = (grid / np.maximum(pulls(case, residual), grid)).reshape(
        -1, *[1] * (residual.ndim - 2)
    )
    terms = _cox_dual(y, z, shrink) if case.family == "cox" else family.dual(y, shrink * residual)
    bounds = terms.mean(axis=0)
    if case.intercept:
        imbalance = np.abs(residual.mean(axis=0)).reshape(len(grid), -1).max(axis=1)
        bounds[imbalance > 1e-12] = -np.inf
    return bounds


def pulls(case: "Case", residual: np.ndarray) -> np.ndarray:
    """At each point, the least penalty for which the residual qualifies."""
    products = (case.X.T @ residual.reshape(len(residual), -1)).reshape(-1, *residual.shape[1:])
    return (
        _norms(case, np.moveaxis(products, 1, 0)).max(axis=1) / len(residual) / case.group_size**0.5
    )


def null_residual(case: "Case") -> np.ndarray:
    """That of the best model without coefficients, as one point."""
    y = case.y[:, None]
    if case.family == "cox":
        return _cox_residual(y, np.zeros((len(y), 1)), False)
    if case.family == "tweedie":
        return _tweedie_residual(y, np.full(y.shape, np.log(y.mean())), False)
    if case.family == "multinomial":
        target = np.eye(y.max() + 1)[y]
        at_zero = 1 / target.shape[2]
    else:
        target, at_zero = (y > 0, 0.5) if case.family == "logistic" else (y, 0.0)
    return target - (target.mean(axis=0) if case.intercept else at_zero)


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


def _norms(case: "Case", coef: np.ndarray) -> np.ndarray:
    return np.linalg.norm(coef.reshape(len(coef), -1, case.group_size), axis=2)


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


def _tweedie_residual(y: np.ndarray, z: np.ndarray, balanced: bool) -> np.ndarray:
    residual = (y - np.exp(z)) * np.exp(-z / 2)
    up, down = np.maximum(residual, 0).sum(axis=0), np.maximum(-residual, 0).sum(axis=0)
    return residual * (np.minimum(up, down) / np.where(residual > 0, up, down) if balanced else 1)


def _tweedie_dual(y: np.ndarray, residual: np.ndarray) -> np.ndarray:
    root = np.sqrt(residual**2 + 4 * y)
    return 2 * root + 2 * xlogy(residual, (root - residual) / 2)


def _risk_sums(y: np.ndarray, values: np.ndarray, sign: int = -1) -> np.ndarray:
    """Over those who live at least as long, or with `sign=1` at most. There must be no ties."""
    order = np.argsort(sign * y[:, 0, 0])
    return np.cumsum(values[order], axis=0)[np.argsort(order)]


def _cox_residual(y: np.ndarray, z: np.ndarray, balanced: bool) -> np.ndarray:
    return y[..., 1] - np.exp(z) * _risk_sums(y, y[..., 1] / _risk_sums(y, np.exp(z)), 1)


def _cox_dual(y: np.ndarray, z: np.ndarray, s: np.ndarray) -> np.ndarray:
    """The entropy of each risk set, once all but the share s of its mass has moved to its event."""
    totals = _risk_sums(y, np.exp(z))
    entropy, own = np.log(totals) - _risk_sums(y, z * np.exp(z)) / totals, s * np.exp(z) / totals
    return y[..., 1] * (s * entropy + entr(s) - entr(own) + entr(own + 1 - s))


def _one_hot(y: np.ndarray, like: np.ndarray) -> np.ndarray:
    return np.eye(like.shape[2])[y]


class _Family(NamedTuple):
    loss: Callable[[np.ndarray, np.ndarray], np.ndarray]
    residual: Callable[[np.ndarray, np.ndarray, bool], np.ndarray]
    dual: Callable[[np.ndarray, np.ndarray], np.ndarray] | None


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
    "tweedie": _Family(
        loss=lambda y, z: 2 * np.exp(z / 2) + 2 * y * np.exp(-z / 2),
        residual=_tweedie_residual,
        dual=_tweedie_dual,
    ),
    "cox": _Family(
        loss=lambda y, z: y[..., 1] * (np.log(_risk_sums(y, np.exp(z))) - z),
        residual=_cox_residual,
        dual=None,
    ),
    "multinomial": _Family(
        loss=lambda y, z: logsumexp(z, axis=2) - (_one_hot(y, z) * z).sum(axis=2),
        residual=_multinomial_residual,
        dual=lambda y, r: entr(_one_hot(y, r) - r).sum(axis=2),
    ),
}
