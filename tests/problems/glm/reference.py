"""GLM data, and optima from a conic solver."""

import cvxpy as cp
import numpy as np
from sklearn.datasets import load_breast_cancer

from tests.conic import solve_conic


def breast_cancer(standardise=True):
    X, y = load_breast_cancer(return_X_y=True)
    return (X - X.mean(0)) / X.std(0) if standardise else X, y


_OTHERS = {
    "binomial": lambda rng, mean: rng.binomial(4, mean / (1 + mean)) / 4,
    "gamma": lambda rng, mean: mean * rng.gamma(3, 1 / 3, len(mean)),
    "tweedie": lambda rng, mean: rng.gamma(rng.poisson(mean)),
    "negative_binomial": lambda rng, mean: rng.poisson(mean * rng.gamma(2, 1 / 2, len(mean))),
    "cox": lambda rng, risk: np.c_[np.ceil(rng.exponential(8 / risk)), rng.random(len(risk)) < 0.7],
}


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
    if family in _OTHERS:
        y = _OTHERS[family](rng, np.exp(eta))
    if family == "multinomial":
        y = np.eye(3)[np.argmax(np.outer(eta, [-1, 0, 1]) + rng.gumbel(size=(samples, 3)), axis=1)]
    arguments = {"X": X, "y": y.astype(float)}
    if extras:
        arguments["sample_weight"] = rng.uniform(0.5, 2, samples)
        arguments["penalty_factor"] = rng.uniform(0.5, 2, features)
        arguments["offset"] = 0.2 * rng.normal(size=samples if family == "cox" else y.shape)
    return arguments


def _partial_likelihood(eta, y, weights, strata):
    strata, terms = np.zeros(len(y)) if strata is None else np.asarray(strata), []
    logs = np.log(np.where(weights > 0, weights / weights[weights > 0].mean(), 1))
    for i, (time, event) in enumerate(y):
        risks = np.flatnonzero((y[:, 0] >= time) & (strata == strata[i]) & (weights > 0))
        counts = event and weights[i]
        terms.append(cp.log_sum_exp(eta[risks] + logs[risks]) - eta[i] if counts else 0)
    return cp.hstack(terms)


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
    standardize=False,
    groups=None,
    power=None,
    dispersion=None,
    strata=None,
):
    weights = np.ones(len(y)) if sample_weight is None else sample_weight
    factor = np.ones(X.shape[1]) if penalty_factor is None else penalty_factor
    classes = y.shape[1:] if family == "multinomial" else ()
    coef, intercept = cp.Variable((X.shape[1], *classes)), cp.Variable((1, *classes))
    fit_intercept &= family != "cox"
    eta = X @ coef + offset + (np.ones((len(y), 1)) @ intercept if fit_intercept else 0)
    totals = y.sum(axis=1) if classes else np.ones(len(y))
    losses = {
        "logistic": lambda: cp.logistic(cp.multiply(np.where(y > 0, -1, 1), eta)),
        "gaussian": lambda: cp.square(eta - y) / 2,
        "poisson": lambda: cp.exp(eta) - cp.multiply(y, eta),
        "binomial": lambda: cp.logistic(eta) - cp.multiply(y, eta),
        "gamma": lambda: cp.multiply(y, cp.exp(-eta)) + eta,
        "tweedie": lambda: (
            cp.multiply(y / (power - 1), cp.exp((1 - power) * eta))
            + cp.exp((2 - power) * eta) / (2 - power)
        ),
        "negative_binomial": lambda: (
            cp.multiply(y, cp.logistic(-eta - np.log(dispersion)))
            + cp.logistic(eta + np.log(dispersion)) / dispersion
        ),
        "cox": lambda: _partial_likelihood(eta, y, weights, strata),
        "multinomial": lambda: (
            cp.multiply(totals, cp.log_sum_exp(eta, axis=1)) - cp.sum(cp.multiply(y, eta), axis=1)
        ),
    }[family]()
    covariance = np.cov(X.T, aweights=weights * totals, ddof=0)
    scaled = np.diag(np.sqrt(np.diag(covariance))) @ coef if standardize else coef
    norm, squares = cp.sum(factor @ cp.abs(scaled)), cp.sum(factor @ cp.square(scaled))
    if groups is not None:
        members = [np.flatnonzero(np.asarray(groups) == label) for label in set(groups)]
        roots = [np.diag(np.sqrt(factor[k].sum() * factor[k])) @ scaled[k] for k in members]
        norm = sum(cp.norm(cp.vec(x, order="C")) for x in roots)
    rules = [] if radius is None else [norm <= radius]
    for sign, limits in zip((-1, 1), bounds, strict=True):
        each = enumerate(np.broadcast_to(limits, len(factor)))
        rules += [sign * coef[k] <= sign * limit for k, limit in each if np.isfinite(limit)]
    mean = weights / (weights @ totals) @ losses
    return solve_conic(cp.Minimize(mean + l1 * norm + l2 / 2 * squares), rules)
