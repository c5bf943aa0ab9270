"""The sizes of a game's payoffs, on which its gap is measured and its method is chosen.

The `line_` functions take JAX or NumPy arrays. The `known_` ones take concrete payoffs, and compile
nothing unless those are large and on an accelerator.
"""

from typing import Any

import numpy as np
from jax import Array

from ...core.devices import numpy_if_at_hand, summary_of
from ...numerics.matrices.queries import Matrix
from ...numerics.matrices.sparse import SparseMatrix

_SAMPLED = 64  # Entries, as `origin_of` takes inside a program.


def line_difference(payoff: Array | np.ndarray) -> Any:
    """The geometric mean of differences within a row and a column, which outliers hardly move."""
    xp: Any = payoff.__array_namespace__()
    lines = payoff[len(payoff) // 2], payoff[:, 0]
    differences = xp.concatenate([xp.abs(x - xp.roll(x, len(x) // 2)) for x in lines])
    # Ties count as a small share of the narrower line, of which their common entry is left out.
    ranges = xp.stack([xp.ptp(lines[0][min(1, len(lines[0]) - 1) :]), xp.ptp(lines[1])])
    tie = xp.min(xp.where(ranges > 0, ranges, xp.max(differences))) / 30
    mean = xp.exp(xp.mean(xp.log(xp.maximum(differences, tie))))
    return xp.minimum(mean, xp.max(differences) / 2)


def line_spread(payoff: Array | np.ndarray) -> Any:
    """The larger range of the same row and column."""
    xp: Any = payoff.__array_namespace__()
    return xp.maximum(xp.ptp(payoff[len(payoff) // 2]), xp.ptp(payoff[:, 0]))


def known_half_range(payoff: Matrix) -> float:
    """Half the spread of concrete payoffs. Zero is among those of a sparse matrix."""
    sparse = isinstance(payoff, SparseMatrix)
    values = numpy_if_at_hand(payoff.rows.values if sparse else payoff)
    initial = {"initial": 0} if sparse else {}
    return float(values.max(**initial)) / 2 - float(values.min(**initial)) / 2


def known_level(payoff: Array | np.ndarray) -> float:
    """The first of concrete payoffs if a sample of the others is close to it, or else zero."""
    sample = np.asarray(payoff.ravel()[:: -(-payoff.size // _SAMPLED)])
    return float(sample[0]) if np.all(np.abs(sample - sample[0]) < np.abs(sample[0]) / 2) else 0.0


def known_difference(payoff: Array | np.ndarray) -> float:
    """The `line_difference` of concrete payoffs, or if those lines are constant, a size of all."""
    typical = float(summary_of(line_difference, payoff))
    return typical if typical > 0 else known_half_range(payoff) or abs(float(payoff[0, 0]))
