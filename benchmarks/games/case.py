"""Random games, and a certificate in NumPy."""

from typing import Any

import numpy as np
from scipy.special import logsumexp, xlogy


def random_payoff(*shape: int) -> np.ndarray:
    """Entries uniform on [-1, 1], as in section 3.4.2 of Langlois (2022)."""
    return np.random.default_rng(0).uniform(-1, 1, shape)


def gap(payoff: Any, temperature: float, row: Any, column: Any) -> np.ndarray:
    """What both players would gain by a best reply. Leading axes are a batch."""
    payoff = np.asarray(payoff)
    row, column = (np.maximum(p, 0) / np.maximum(p, 0).sum(-1)[..., None] for p in (row, column))
    gains, losses = (payoff @ column[..., None])[..., 0], (row[..., None, :] @ payoff)[..., 0, :]
    if temperature == 0:
        return gains.max(-1) - losses.min(-1)
    replies = logsumexp(gains / temperature, -1) + logsumexp(-losses / temperature, -1)
    return temperature * (replies + xlogy(row, row).sum(-1) + xlogy(column, column).sum(-1))
