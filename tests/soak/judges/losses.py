"""Smooth convex functions of a vector z, for `newton.minimise`.

A call gives the terms of the value and the gradient. `root(z, Z)` is a matrix M in float64 with
MᵀM = Zᵀ·Hessian·Z, and `root(None, Z)` the same for an even curvature of a typical size.
"""

import numpy as np


def log_sum_exp(z, axis=-1):
    """With the axis kept, and accurate also where one entry dominates."""
    top = z.max(axis, keepdims=True)
    ties = (z == top).sum(axis, keepdims=True)
    return top + np.log1p(np.where(z < top, np.exp(z - top), 0).sum(axis, keepdims=True) + ties - 1)


def x_log_ratio(x, y):
    return np.where(x > 0, x * np.log(x / y), 0)


class Separable:
    reach = 30.0  # The most that one step moves an entry of z.
    typical = 1.0

    def root(self, z, Z):
        bends = self.typical if z is None else self.bends(z).astype(float)[:, None]
        return np.sqrt(bends) * Z


class Squares(Separable):
    """weight·Σ (z − y)²/2."""

    reach = np.inf

    def __init__(self, y, weight=1.0):
        self.y, self.weight, self.typical = y, weight, float(weight)

    def __call__(self, z):
        return self.weight * (z - self.y) ** 2 / 2, self.weight * (z - self.y)

    def bends(self, z):
        return np.full(len(z), self.typical)


class Logistic(Separable):
    """The mean loss, for labels of 0 and 1."""

    def __init__(self, y):
        self.signs, self.typical = 1 - 2 * y, 0.1 / len(y)

    def __call__(self, z):
        odds = np.exp(self.signs * z)
        return np.log1p(odds) / len(z), self.signs * odds / (1 + odds) / len(z)

    def bends(self, z):
        odds = np.exp(-np.abs(z))
        return odds / (1 + odds) ** 2 / len(z)


class Exponential(Separable):
    """Σ exp(offset + z) − y·z."""

    def __init__(self, offset, y=0.0, typical=1.0):
        self.offset, self.y, self.typical = offset, y, float(typical)

    def __call__(self, z):
        mean = self.bends(z)
        return np.append(mean, -self.y * z), mean - self.y

    def bends(self, z):
        return np.exp(self.offset + z)


class Burg(Separable):
    """−weight·Σ log(1 − z/limit), which is infinite beyond the limit."""

    reach = np.inf

    def __init__(self, limit, weight):
        self.limit, self.weight = limit, weight
        self.typical = float(np.median(weight / limit**2))

    def __call__(self, z):
        terms = np.where(z < self.limit, -self.weight * np.log1p(-z / self.limit), np.inf)
        return terms, self.weight / (self.limit - z)

    def bends(self, z):
        return self.weight / (self.limit - z) ** 2


class Softmax:
    """The mean over rows of log Σ exp(offset + z) − ⟨shares, z⟩. z holds the rows end to end."""

    reach = 30.0

    def __init__(self, shares, offset=0.0):
        self.shares, self.offset = shares, offset

    def __call__(self, z):
        z = z.reshape(self.shares.shape)
        chosen = (self.shares * z).sum(1, keepdims=True)
        terms = log_sum_exp(self.offset + z - chosen)
        slopes = np.exp(self.offset + z - chosen - terms) - self.shares
        return terms.ravel() / len(z), slopes.ravel() / len(z)

    def root(self, z, Z):
        rows, classes = shape = self.shares.shape
        logits = np.zeros(shape) if z is None else (self.offset + z.reshape(shape)).astype(float)
        p = np.exp(logits - logits.max(1, keepdims=True))[..., None]
        p, Z = p / p.sum(1, keepdims=True), Z.reshape(rows, classes, -1)
        Z = Z - Z[:, :1]
        return (np.sqrt(p / rows) * (Z - (p * Z).sum(1, keepdims=True))).reshape(rows * classes, -1)


class Binomial(Separable):
    """The mean of successes·log(1 + exp(−t)) + failures·log(1 + exp(t)), at t = z + offset."""

    def __init__(self, successes, failures, offset=0.0):
        self.sides, self.offset = (successes, failures), offset
        self.typical = float(1 / (1 / np.mean(successes) + 1 / np.mean(failures)) / len(successes))

    def __call__(self, z):
        (successes, failures), odds = self.sides, np.exp(z + self.offset)
        terms = successes * np.log1p(1 / odds) + failures * np.log1p(odds)
        return terms / len(z), (failures * odds - successes) / (1 + odds) / len(z)

    def bends(self, z):
        odds = np.exp(-np.abs(z + self.offset))
        return (self.sides[0] + self.sides[1]) * odds / (1 + odds) ** 2 / len(z)


class PowerVariance(Separable):
    """The mean of −∫ (y − μ)/μ^power dμ at μ = exp(z), for 1 < power <= 2."""

    def __init__(self, y, power):
        self.y, self.power, self.typical = y, power, float(y.mean() ** (2 - power) / len(y))

    def __call__(self, z):
        p, (up, down) = self.power, self._parts(z)
        terms = np.append(z if p == 2 else up / (2 - p), down / (p - 1))
        return terms / len(z), (up - down) / len(z)

    def bends(self, z):
        p, (up, down) = self.power, self._parts(z)
        return ((2 - p) * up + (p - 1) * down) / len(z)

    def _parts(self, z):
        down = np.where(self.y > 0, self.y * np.exp((1 - self.power) * z), 0)
        return np.exp((2 - self.power) * z), down


class PartialLikelihood:
    """Cox's, over the number of samples, with each event's risk set written out."""

    reach = 30.0

    def __init__(self, y, strata):
        self.events = np.flatnonzero(y[:, 1])
        own = strata[None] == strata[self.events, None]
        self.logs = np.where(own & (y[None, :, 0] >= y[self.events, None, 0]), 0.0, -np.inf)

    def __call__(self, z):
        leads = self.logs + z[None] - z[self.events, None]
        terms = log_sum_exp(leads)
        p = np.exp(leads - terms)
        p[np.arange(len(p)), self.events] = 0
        slopes = p.sum(0)
        slopes[self.events] -= p.sum(1)
        return terms.ravel() / len(z), slopes / len(z)

    def root(self, z, Z):
        logits = self.logs + (0 if z is None else z.astype(float)[None])
        p = np.exp(logits - log_sum_exp(logits))[..., None]
        rows = Z[None] - Z[self.events, None]
        return (np.sqrt(p / len(Z)) * (rows - (p * rows).sum(1, keepdims=True))).reshape(
            -1, Z.shape[1]
        )


class WithNorms:
    """A loss of the first entries of z, plus √(‖v‖² + μ²) for each group v of the others."""

    reach = np.inf

    def __init__(self, loss, groups, mu):
        self.loss, self.count, self.mu = loss, len(groups), mu
        self.members = np.unique(groups)[:, None] == groups[None]

    def __call__(self, z):
        (terms, slopes), v = self.loss(z[: -self.count]), z[-self.count :]
        norms = np.sqrt(self.members @ v**2 + self.mu**2)
        return np.append(terms, norms), np.append(slopes, v / (norms @ self.members))

    def root(self, z, Z):
        own, V = (
            self.loss.root(None if z is None else z[: -self.count], Z[: -self.count]),
            Z[-self.count :],
        )
        if z is None:
            return np.vstack([own, V])
        v = z[-self.count :].astype(float)
        norms = np.sqrt(self.members @ v**2 + float(self.mu) ** 2) @ self.members
        together = self.members.T @ self.members
        root = np.eye(len(v)) - together * np.outer(v, v / (norms * (norms + float(self.mu))))
        return np.vstack([own, (root / np.sqrt(norms)[:, None]) @ V])
