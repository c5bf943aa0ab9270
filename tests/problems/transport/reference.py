"""Entropic transport by a conic solver, and by Sinkhorn's method in NumPy."""

import cvxpy as cp
import numpy as np
from scipy.special import kl_div, logsumexp

from tests.conic import solve_conic


def sample(rows=5, columns=4, dimension=2, seed=0):
    rng = np.random.default_rng(seed)
    clouds = {"x": rng.normal(size=(rows, dimension)), "y": rng.normal(size=(columns, dimension))}
    return clouds | {
        k: rng.dirichlet(np.full(n, 5)) for k, n in zip("ab", (rows, columns), strict=True)
    }


def squared(x, y):
    return np.square(x[:, None] - y[None]).sum(axis=-1)


def minimum(cost, a, b, epsilon, relax=None):
    plan = cp.Variable(cost.shape)
    value = cp.sum(cp.multiply(cost, plan) + epsilon * cp.kl_div(plan, np.outer(a, b)))
    margins = (cp.sum(plan, axis=1), a), (cp.sum(plan, axis=0), b)
    if relax is None:
        return solve_conic(cp.Minimize(value), [own == wanted for own, wanted in margins])
    return solve_conic(cp.Minimize(value + relax * sum(cp.sum(cp.kl_div(*m)) for m in margins)), [])


def sinkhorn(cost, a, b, epsilon, relax=None):
    """The plan and its value."""
    share, g = 1 if relax is None else relax / (relax + epsilon), np.zeros(len(b))
    for _ in range(20_000):
        f = -share * epsilon * logsumexp((g[None] - cost) / epsilon, 1, b[None])
        g, old = -share * epsilon * logsumexp((f[:, None] - cost) / epsilon, 0, a[:, None]), g
        if np.abs(g - old).max() < 1e-12 * epsilon:
            plan = np.outer(a, b) * np.exp((f[:, None] + g[None] - cost) / epsilon)
            misses = kl_div(plan.sum(1), a).sum() + kl_div(plan.sum(0), b).sum()
            value = np.sum(cost * plan + epsilon * kl_div(plan, np.outer(a, b)))
            return plan, value + (relax or 0) * misses
    raise AssertionError("The oracle has not converged.")
