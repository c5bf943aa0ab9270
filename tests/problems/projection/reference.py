"""Small projections, and their optima by a conic solver."""

import cvxpy as cp
import numpy as np

from tests.conic import solve_conic


def kl(x, r):
    return cp.kl_div(x, r)


def euclidean(x, r):
    return cp.square(x - r) / 2


def itakura_saito(x, r):
    return cp.multiply(1 / r, x) - cp.log(x) + np.log(r) - 1


def alpha(a):
    return lambda x, r: (r**a - cp.power(x, a)) / a + cp.multiply(r ** (a - 1), x - r)


def logit(low, high):
    """As Deville and Särndal (1992) define it."""
    scale = (1 - low) * (high - 1) / (high - low)
    return lambda x, r: (
        scale
        * (cp.rel_entr(x - low * r, (1 - low) * r) + cp.rel_entr(high * r - x, (high - 1) * r))
    )


def minimum(terms, reference, A, b=None, lower=None, upper=None, bounds=None, weights=1.0):
    x = cp.Variable(A.shape[1])
    lower, upper = (lower, upper) if b is None else (b, b)
    equal = lower == upper
    below, above = ~equal & np.isfinite(lower), ~equal & np.isfinite(upper)
    constraints = [A[equal] @ x == lower[equal]] if equal.any() else []
    constraints += [A[below] @ x >= lower[below]] if below.any() else []
    constraints += [A[above] @ x <= upper[above]] if above.any() else []
    constraints += [] if bounds is None else [x >= bounds[0], x <= bounds[1]]
    return solve_conic(cp.Minimize(cp.sum(cp.multiply(weights, terms(x, reference)))), constraints)


def equalities(seed=0, rows=3, columns=8):
    rng = np.random.default_rng(seed)
    reference, A = rng.uniform(0.5, 2, columns), rng.normal(size=(rows, columns))
    return {"reference": reference, "A": A, "b": A @ (reference * rng.uniform(0.6, 1.5, columns))}


def intervals(seed=0):
    """At the optimum a row is at each of its ends and one is loose; so it is with the bounds."""
    rng, data = np.random.default_rng(seed), equalities(seed)
    r, A = data["reference"], data["A"]
    bounds = np.stack([0.2 * r, 3 * r])
    bounds[0, 0], bounds[1, 1] = 1.6 * r[0], 0.6 * r[1]
    activity = A @ np.clip(r, *bounds)
    lower, upper = activity + np.array([0.6, -3, -2]), activity + np.array([3, -0.5, 2])
    weights = rng.uniform(0.5, 2, len(r))
    return {
        "reference": r,
        "A": A,
        "lower": lower,
        "upper": upper,
        "bounds": bounds,
        "weights": weights,
    }


def young(seed=0):
    rng = np.random.default_rng(seed)
    x_hat, z_hat = rng.uniform(0.7, 1.6, (2, 5))
    return {"A": rng.normal(size=(2, 5)), "x_hat": x_hat, "z_hat": z_hat}


def margins_of(table, keys):
    def margin(key):
        axes = list(key) if isinstance(key, tuple) else [key]
        rest = [axis for axis in range(table.ndim) if axis not in axes]
        return table.transpose(axes + rest).sum(tuple(range(len(axes), table.ndim)))

    return {key: margin(key) for key in keys}


def table_minimum(table, margins):
    """With the matrix of the constraints written out, over the cells that are not zero."""

    def flat(margins):
        return np.concatenate([np.ravel(totals) for totals in margins.values()])

    cells = np.eye(table.size).reshape(-1, *table.shape)
    A = np.array([flat(margins_of(cell, margins)) for cell in cells]).T
    live = table.ravel() > 0
    return minimum(kl, table.ravel()[live], A[:, live], flat(margins))


def assert_separates(direction, A, lower, upper, low=0.0, high=np.inf):
    """Farkas: the rows, added up with these factors, ask for more than any x in the box gives."""
    d = np.asarray(direction)
    rate = d @ A
    rate = np.where(np.abs(rate) <= 1e-11 * np.abs(d) @ np.abs(A), 0, rate)
    reach = np.where(rate > 0, high, np.where(rate < 0, low, 0)) @ rate
    assert np.where(d > 0, lower, np.where(d < 0, upper, 0)) @ d > reach
