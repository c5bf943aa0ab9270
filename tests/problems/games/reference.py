"""Games solved without the library."""

import cvxpy as cp
import numpy as np

from tests.conic import solve_conic


def sample(rows=4, columns=5, seed=3):
    return np.random.default_rng(seed).uniform(-1, 1, (rows, columns))


def conic_value(payoff, temperature=0.0):
    """The column player's problem, with the row player's reply in closed form."""
    for_row, for_column = np.broadcast_to(temperature, 2)
    column = cp.Variable(payoff.shape[1], nonneg=True)
    gains = payoff @ column
    reply = for_row * cp.log_sum_exp(gains / for_row) if for_row else cp.max(gains)
    entropy = for_column * cp.sum(cp.entr(column)) if for_column else 0
    return solve_conic(cp.Minimize(reply - entropy), [cp.sum(column) == 1])
