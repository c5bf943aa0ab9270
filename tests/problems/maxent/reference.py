"""Maximum entropy solved without the library."""

import cvxpy as cp
import numpy as np
import pandas as pd

from tests.conic import solve_conic

GROUPS = np.array([0, 0, 1, 1, 2])


def sample(points=12, width=5, seed=0):
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(points, width))
    targets = rng.dirichlet(np.ones(points)) @ features
    return {"features": features, "targets": targets, "prior": rng.uniform(0.5, 1.5, points)}


def conic_value(features, targets, prior=None, l1=0.0, l2=0.0, potential=lambda w: 0):
    prior = np.ones(len(features)) if prior is None else prior
    w, kept = cp.Variable(len(targets)), prior > 0
    partition = cp.log_sum_exp(features[kept] @ w + np.log(prior[kept] / prior.sum()))
    penalty = cp.sum(cp.multiply(l1, cp.abs(w))) + l2 / 2 * cp.sum_squares(w) + potential(w)
    return solve_conic(cp.Maximize(targets @ w - penalty - partition), [])


def group_norm(weights, groups=GROUPS):
    return lambda w: sum(weight * cp.norm2(w[groups == k]) for k, weight in enumerate(weights))


def bradypus(file):
    """The table of covariates, and the mask of presences."""
    table = pd.read_csv(file)
    return table.drop(columns="presence"), table["presence"].to_numpy() == 1
