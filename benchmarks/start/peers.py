"""The same jobs for the package that a user of Python would take today, mostly at its defaults.

Each imports its package itself, since that is part of the wait.
"""

from typing import Any

import numpy as np


def _glm(X: np.ndarray, y: np.ndarray) -> Any:
    from sklearn.linear_model import LogisticRegression

    options = {"l1_ratio": 1, "solver": "liblinear", "intercept_scaling": 100}
    return LogisticRegression(C=1 / (0.03 * len(y)), **options).fit(X, y)


_LASSO_PATH = {"family": "binomial", "l1_ratio": 1, "min_alpha_ratio": 1e-4}


def _path(X: np.ndarray, y: np.ndarray) -> Any:
    from glum import GeneralizedLinearRegressor

    return GeneralizedLinearRegressor(alpha_search=True, **_LASSO_PATH).fit(X, y)


def _cross_validation(X: np.ndarray, y: np.ndarray) -> Any:
    from glum import GeneralizedLinearRegressorCV

    return GeneralizedLinearRegressorCV(cv=5, **_LASSO_PATH).fit(X, y)


def _maximum_entropy(features: np.ndarray, targets: np.ndarray) -> Any:
    from scipy.optimize import minimize
    from scipy.special import logsumexp, softmax

    def dual(parts: np.ndarray) -> tuple[float, np.ndarray]:
        weights = np.subtract(*np.split(parts, 2))
        scores = features @ weights
        slope = softmax(scores) @ features - targets
        value = logsumexp(scores) - targets @ weights + 0.03 * parts.sum()
        return value, np.append(slope, -slope) + 0.03

    start = np.zeros(2 * len(targets))
    return minimize(dual, start, jac=True, method="L-BFGS-B", bounds=[(0, None)] * len(start))


def _bands(grid: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> Any:
    import cvxpy as cp

    q, step = cp.Variable(lower.shape), grid[1] - grid[0]
    value = cp.sum(0.7 * cp.rel_entr(q[2], q[0]) + 0.3 * cp.rel_entr(q[2], q[1]))
    rules = [q >= lower, q <= upper, cp.sum(q, axis=1) == 1 / step]
    return cp.Problem(cp.Minimize(value), rules).solve("ECOS")


def _logit(payoff: np.ndarray) -> Any:
    from scipy.optimize import root
    from scipy.special import softmax

    def residual(row: np.ndarray) -> np.ndarray:
        return row - softmax(payoff @ softmax(-row @ payoff / 0.1) / 0.1)

    return root(residual, np.full(len(payoff), 1 / len(payoff)), method="krylov")


def _nash(payoff: np.ndarray) -> Any:
    from scipy.optimize import linprog

    return linprog(-np.ones(payoff.shape[1]), payoff + 2, np.ones(len(payoff)), method="highs-ipm")


def _calibration(X: np.ndarray, means: np.ndarray) -> Any:
    import empirical_calibration as ec

    return ec.calibrate(X, means[None], objective=ec.Objective.ENTROPY)


def _raking(table: np.ndarray, margins: list[np.ndarray]) -> Any:
    from ipfn.ipfn import ipfn

    return ipfn(table, margins, [[axis] for axis in range(table.ndim)]).iteration()


def _transport(cost: np.ndarray, even: np.ndarray) -> Any:
    import ot

    return ot.sinkhorn(even, even, cost, 0.01, stopThr=1e-6)


def _capacity(channel: np.ndarray) -> Any:
    """The method of Blahut and Arimoto."""
    p, own = np.full(len(channel), 1 / len(channel)), np.sum(channel * np.log(channel), axis=1)
    while True:
        divergences = own - channel @ np.log(p @ channel)
        if divergences.max() <= (1 + 1e-4) * (p @ divergences):
            return p
        p *= np.exp(divergences)
        p /= p.sum()


def _worst_case(channel: np.ndarray, moves: np.ndarray) -> Any:
    import cvxpy as cp

    xi, output = cp.Variable(len(moves), nonneg=True), cp.Variable((1, channel.shape[1]))
    moved = channel + cp.reshape(xi @ moves.reshape(len(moves), -1), channel.shape, order="C")
    terms = cp.rel_entr(moved, np.ones((len(channel), 1)) @ output)
    rules = [cp.sum(output) == 1, cp.norm(xi) <= 1]
    return cp.Problem(cp.Minimize(cp.max(cp.sum(terms, axis=1))), rules).solve("ECOS")


def _denoising(image: np.ndarray) -> Any:
    from skimage.restoration import denoise_tv_chambolle

    return denoise_tv_chambolle(image, weight=16)


def _front(X: np.ndarray, y: np.ndarray) -> Any:
    import cvxpy as cp

    x = cp.Variable(X.shape[1])
    loss = cp.mean(cp.logistic(cp.multiply(1 - 2 * y, X @ x)))
    return cp.Problem(cp.Minimize(loss), [cp.norm(x) <= 1]).solve("CLARABEL")


def _lasso(X: np.ndarray, y: np.ndarray) -> Any:
    from sklearn.linear_model import Lasso

    return Lasso(0.02, fit_intercept=False).fit(X, y - y.mean())


def _softmax(A: np.ndarray, b: np.ndarray, x: np.ndarray) -> Any:
    import cvxpy as cp

    p = cp.Variable(len(x))
    rules = [cp.sum(p) == 1, A @ p == b]
    return cp.Problem(cp.Maximize(x @ p + cp.sum(cp.entr(p))), rules).solve("ECOS")


# No package computes the posterior mean.
PEERS = {
    "GLM": ("scikit-learn", _glm),
    "GLM path": ("glum", _path),
    "GLM cross-validation": ("glum", _cross_validation),
    "maximum entropy": ("L-BFGS-B", _maximum_entropy),
    "bands": ("CVXPY", _bands),
    "logit equilibrium": ("SciPy's `root`", _logit),
    "Nash equilibrium": ("HiGHS", _nash),
    "calibration": ("empirical_calibration", _calibration),
    "raking": ("ipfn", _raking),
    "transport": ("POT", _transport),
    "capacity": ("NumPy", _capacity),
    "worst-case capacity": ("CVXPY", _worst_case),
    "denoising": ("scikit-image", _denoising),
    "Hamilton–Jacobi": ("CVXPY", _front),
    "saddle point": ("scikit-learn", _lasso),
    "constrained softmax": ("CVXPY", _softmax),
}
