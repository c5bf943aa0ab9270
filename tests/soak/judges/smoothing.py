"""The problem of denoising, and of the Lax-Oleinik formula:

    min over u of ‖x − u‖²/(2t) + Σ over groups of ‖(A·u − b)[group]‖.

Its dual is max of ⟨y, A·x − b⟩ − t·‖Aᵀy‖²/2, over y with each group in the unit ball.
"""

import numpy as np

from tests.soak.case import WIDE, WIDE_EPS, Truth
from tests.soak.judges import barrier


class Smoothing:
    """`groups` has a row of zeros and ones for each group, which marks its rows of A."""

    def __init__(self, x, t, A, b, groups):
        self.x, self.t, self.A, self.groups, self.residual = x, t, A, groups, A @ x - b

    def objective(self, u):
        move = u - self.x
        norms = np.sqrt(self.groups @ (self.residual + self.A @ move) ** 2)
        return move @ move / (2 * self.t) + norms.sum()

    def by_dual(self):
        """A pair (u, y), for an A whose columns are of one size."""
        gram, pull = (self.t * self.A @ self.A.T).astype(float), self.residual.astype(float)
        groups, rows = self.groups, np.vstack([self.groups, -self.groups])

        def derivatives(y):
            return y @ (gram @ y / 2 - pull), gram @ y - pull, gram

        def limits(y):
            if len(groups) == len(y):
                return rows @ y - 1, rows, None
            return groups @ y**2 - 1, 2 * groups * y, 2 * groups

        y = barrier.minimise(derivatives, limits, 0 * pull, accuracy=1e-11)[0].astype(WIDE)
        return self.x - self.t * (y @ self.A), y

    def by_primal(self):
        """A pair (u, y), for groups of one row and columns of any size."""
        (m, n), size = self.A.shape, np.abs(self.residual).mean()
        units = 1 / np.sqrt((self.A**2).sum(0) + size / self.t)
        A, residual = (self.A * units).astype(float), (self.residual / size).astype(float)
        hessian = np.diag(np.append(size * units**2 / self.t, np.zeros(m)).astype(float))
        rows, costs = np.block([[A, -np.eye(m)], [-A, -np.eye(m)]]), 1.0 * (np.arange(n + m) >= n)
        v, prices = barrier.minimise(
            lambda v: (v @ (hessian @ v / 2 + costs), hessian @ v + costs, hessian),
            lambda v: (rows @ v + np.append(residual, -residual), rows, None),
            np.append(np.zeros(n), np.abs(residual) + 1),
        )
        move, y = size * units * v[:n], (prices[:m] - prices[m:]).astype(WIDE)
        # A long column magnifies any error of y, so the entries inside the box are polished.
        inside = np.abs(y) < 1 - 1e-6
        for _ in range(2 * inside.any()):
            miss = (units * (y @ self.A + move / self.t)).astype(float)
            y[inside] -= np.linalg.lstsq(A[inside].T, miss)[0]
        return self.x + move, y

    def truth(self, u, y, field):
        """The bounds that any pair gives. `field` names u in the library's params."""
        y = y / max(1, np.sqrt(self.groups @ y**2).max())
        rounding = 8 * WIDE_EPS * (np.abs(self.A) @ np.abs(self.x)).sum()
        low, high = y @ self.residual - self.t * np.sum((y @ self.A) ** 2) / 2, self.objective(u)

        def objective(params):
            return self.objective(getattr(params, field).ravel()), rounding

        def distance(params):
            """Less what the judge's own point may be off by."""
            error = np.linalg.norm(getattr(params, field).ravel() - u) / np.sqrt(2 * self.t)
            return max(error - np.sqrt(abs(high - low) + rounding), 0) ** 2

        return Truth(low - rounding, high + rounding, objective=objective, distance=distance)
