"""A primal-dual interior-point method in float64, for a smooth convex f under c(x) <= 0.

It proves nothing. Its callers turn the point and the multipliers into bounds by weak duality.
"""

import numpy as np

MAX_STEPS = 60


def minimise(derivatives, limits, x, *, on_simplex=False, accuracy=1e-12):
    """The point and its multipliers, from a strictly feasible x.

    `derivatives(x)` gives f, its gradient and its Hessian. `limits(x)` gives c, its Jacobian, and
    a matrix whose rows are the diagonals of its Hessians, or None if it is linear.
    """
    n, (c, jacobian, bends) = len(x), limits(x)
    system, right = np.zeros((n + on_simplex,) * 2), np.zeros(n + on_simplex)
    system[n:, :n] = system[:n, n:] = 1
    prices, shrink, first = None, 0.3, None
    for _ in range(MAX_STEPS):
        value, gradient, hessian = derivatives(x)
        if prices is None:
            pull = gradient - on_simplex * gradient.mean()
            first = np.abs(pull).max() + 1e-300
            prices = first / -c / len(c)
        if (gap := -prices @ c) <= accuracy * max(abs(value), 1e-6 * first):
            break
        target = shrink * gap / len(c)
        system[:n, :n] = hessian + (jacobian.T * (prices / -c)) @ jacobian
        if bends is not None:
            system[:n, :n] += np.diag(prices @ bends)
        right[:n] = (target / c) @ jacobian - gradient
        try:
            move = np.linalg.solve(system, right)[:n]
        except np.linalg.LinAlgError:
            break
        rise = jacobian @ move
        change = -prices - (target + prices * rise) / c
        length = 0.99 / max(0.99, (-change / prices).max(), (rise / -c).max())
        # A curved limit that is approached too early lets the later steps only creep along it.
        room = 0.005 if bends is None else 0.5 * shrink
        while not np.all((new := limits(x + length * move))[0] < room * c):
            if not (length := 0.7 * length) > 1e-8:
                return x, prices
        x, prices, (c, jacobian, bends) = x + length * move, prices + length * change, new
        shrink = min(0.8, max(0.04, 1.5 * (1 - length) ** 2))
    return x, prices


def over_simplex(derivatives, size, excess=None):
    """A distribution p, and the multiplier of excess·p <= 0. Some excess must be negative."""
    p, rows = np.full(size, 1 / size), -np.eye(size)
    if excess is not None:
        share = min(1, 0.5 * -excess.min() / (excess.mean() - excess.min() + 1e-300))
        p, rows = share * p - (1 - share) * rows[excess.argmin()], np.vstack([rows, excess])
    p, prices = minimise(derivatives, lambda p: (rows @ p, rows, None), p, on_simplex=True)
    p = p.astype(np.longdouble)
    return p / p.sum(), 0.0 if excess is None else prices[-1]
