"""GLM data, and optima from a conic solver."""

import cvxpy as cp
import numpy as np
from sklearn.datasets import load_breast_cancer

from tests.conic import solve_conic


def breast_cancer(standardise=True):
    X, y = load_breast_cancer(return_X_y=True)
    return (X - X.mean(0)) / X.std(0) if standardise else X, y


def sample(family, samples=40, features=6, seed=0, extras=False):
    """Keyword arguments for a GLM. `extras` adds weights, penalty factors and an offset."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(samples, features)) + 0.3
    eta = X[:, :3] @ np.array([0.8, -0.6, 0.4])[:features] + 0.2
    y = {
        "logistic": eta + rng.logistic(size=samples) > 0,
        "gaussian": eta + rng.normal(size=samples),
        "poisson": rng.poisson(np.exp(eta)),
    }.get(family)
    if family == "multinomial":
        y = np.eye(3)[np.argmax(np.outer(eta, [-1, 0, 1]) + rng.gumbel(size=(samples, 3)), axis=1)]
    arguments = {"X": X, "y": y.astype(float)}
    if extras:
        arguments["sample_weight"] = rng.uniform(0.5, 2, samples)
        arguments["penalty_factor"] = rng.uniform(0.5, 2, features)
        arguments["offset"] = 0.2 * rng.normal(size=y.shape)
    return arguments


def conic_optimum(
    X,
    y,
    family="logistic",
    l1=0.0,
    l2=0.0,
    radius=None,
    fit_intercept=True,
    sample_weight=None,
    penalty_factor=None,
    offset=0.0,
    bounds=(-np.inf, np.inf),
):
    weights = np.ones(len(y)) if sample_weight is None else sample_weight
    factor = np.ones(X.shape[1]) if penalty_factor is None else penalty_factor
    coef, intercept = cp.Variable((X.shape[1], *y.shape[1:])), cp.Variable((1, *y.shape[1:]))
    eta = X @ coef + offset + (np.ones((len(y), 1)) @ intercept if fit_intercept else 0)
    totals = y.sum(axis=1) if y.ndim == 2 else np.ones(len(y))
    losses = {
        "logistic": lambda: cp.logistic(cp.multiply(np.where(y > 0, -1, 1), eta)),
        "gaussian": lambda: cp.square(eta - y) / 2,
        "poisson": lambda: cp.exp(eta) - cp.multiply(y, eta),
        "multinomial": lambda: (
            cp.multiply(totals, cp.log_sum_exp(eta, axis=1)) - cp.sum(cp.multiply(y, eta), axis=1)
        ),
    }[family]()
    norm, squares = cp.sum(factor @ cp.abs(coef)), cp.sum(factor @ cp.square(coef))
    rules = [] if radius is None else [norm <= radius]
    for sign, limits in zip((-1, 1), bounds, strict=True):
        each = enumerate(np.broadcast_to(limits, len(factor)))
        rules += [sign * coef[k] <= sign * limit for k, limit in each if np.isfinite(limit)]
    mean = weights / (weights @ totals) @ losses
    return solve_conic(cp.Minimize(mean + l1 * norm + l2 / 2 * squares), rules)
