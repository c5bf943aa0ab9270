"""The paper's bands, and the optimum of each functional by a conic solver."""

import cvxpy as cp
import numpy as np
from scipy.stats import norm

from tests.conic import solve_conic


def normals(means=(-0.5, 0.5, 0.0), points=1001, reach=5.0):
    """A grid, and unit normal densities on it."""
    grid = np.linspace(-reach, reach, points)
    return grid, norm.pdf(grid[None], np.array(means)[:, None])


def paper_costs(grid):
    """Equation (32)."""
    return np.stack([1 + np.cos(np.pi * grid), 2 * np.exp(-np.abs(grid))])


def sample(densities, points=9, seed=0):
    """Small irregular bands on an irregular grid, far enough apart for a unique answer."""
    rng = np.random.default_rng(seed)
    grid, weights = np.sort(rng.uniform(-1, 1, points)), rng.uniform(0.5, 1.5, points) / points
    nominal = rng.uniform(0.2, 1, (densities, points)) ** 2
    nominal /= (nominal @ weights)[:, None]
    low, high = rng.uniform(0.7, 0.9, nominal.shape), rng.uniform(1.1, 1.3, nominal.shape)
    return {"lower": low * nominal, "upper": high * nominal, "grid": grid, "weights": weights}


def minimum(integrand, lower, upper, weights):
    """`integrand` maps the CVXPY variable to f at each point."""
    # A band that admits one density is stated as an equation, so that the rest has an interior.
    upper = np.where(np.isclose(lower @ weights, 1, rtol=1e-12)[:, None], lower, upper)
    lower = np.where(np.isclose(upper @ weights, 1, rtol=1e-12)[:, None], upper, lower)
    x, wide = cp.Variable(lower.shape), lower < upper
    bounded = wide & np.isfinite(upper)
    constraints = [x[wide] >= lower[wide], x[wide.any(axis=1)] @ weights == 1] if wide.any() else []
    constraints += [x[bounded] <= upper[bounded]] if bounded.any() else []
    constraints += [x[~wide] == lower[~wide]] if not wide.all() else []
    return solve_conic(cp.Minimize(integrand(x) @ weights), constraints)


def weighted_kl(alpha):
    return lambda x: sum(a * cp.rel_entr(x[-1], x[n]) for n, a in enumerate(alpha) if a)


def detection(costs):
    def integrand(x):
        missed = cp.multiply(costs, x)
        return cp.max(missed, axis=0) - cp.sum(missed, axis=0)

    return integrand


def hellinger(x):
    return cp.hstack(
        [(p + q) / 2 - cp.geo_mean(cp.hstack([p, q])) for p, q in zip(*x, strict=True)]
    )


def chi_squared(x):
    return cp.hstack([cp.quad_over_lin(p, q) - 2 * p + q for p, q in zip(*x, strict=True)])


def jensen_shannon(x):
    mean = (x[0] + x[1]) / 2
    return (cp.rel_entr(x[0], mean) + cp.rel_entr(x[1], mean)) / 2


def total_variation(x):
    return cp.abs(x[0] - x[1]) / 2
