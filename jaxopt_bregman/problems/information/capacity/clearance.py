"""Quick tests, in NumPy, that concrete channels pass their checks with room to spare.

A problem that passes is solved without compiling those checks. One that does not may still be
valid: it goes to the checks, which decide and find the words.
"""

from typing import Any

import jax
import numpy as np

from ....convex.box_ball import BoxBall
from ....convex.sets import Ball, Box, Simplex
from ..distributions import is_clearly_stochastic, sum_tolerance
from .uncertainty import (
    AffineUncertainty,
    FiniteUncertainty,
    HullUncertainty,
    IntervalUncertainty,
    KLUncertainty,
)


def is_clearly_valid(channel: Any, uncertainty: Any) -> bool:
    """False too for a user's own kind of set."""
    test = _TESTS.get(type(uncertainty))
    with np.errstate(all="ignore"):
        if test is None or not is_clearly_stochastic(channel):
            return False
        return bool(test(*jax.tree.map(np.asarray, (channel, uncertainty))))


def _affine(channel: np.ndarray, given: AffineUncertainty) -> Any:
    moves, within, tolerance = given.perturbations, given.within, sum_tolerance(channel) / 2
    if not all(np.isfinite(x).all() for x in jax.tree.leaves(within)):
        return False
    balanced = np.all(np.abs(moves.sum(axis=-1)) <= tolerance)
    lowest = channel - _FALLS[type(within)](within, moves.reshape(len(moves), -1)).reshape(
        channel.shape
    )
    return balanced and np.all(lowest >= -tolerance * channel - 4 * np.finfo(channel.dtype).eps)


# Each of these bounds how far the entries can fall, or gives NaN for a set that is not valid.


def _in_box(box: Any, moves: np.ndarray) -> np.ndarray:
    lower, upper = (np.reshape(bound, (-1, 1)) for bound in (box.lower, box.upper))
    falls = -np.minimum(lower * moves, upper * moves).sum(axis=0)
    return falls if np.all(lower <= upper) else falls * np.nan


def _in_ball(ball: Any, moves: np.ndarray) -> np.ndarray:
    return np.where(ball.radius >= 0, ball.radius, np.nan) * np.linalg.norm(moves, axis=0)


def _in_both(both: Any, moves: np.ndarray) -> np.ndarray:
    nearest = np.clip(np.zeros(len(moves)), both.lower, both.upper)
    falls = np.minimum(_in_box(both, moves), _in_ball(both, moves))
    return falls if np.linalg.norm(nearest) <= both.radius else falls * np.nan


def _in_simplex(simplex: Any, moves: np.ndarray) -> np.ndarray:
    return -moves.min(axis=0) * (np.nan if np.any(simplex.cost) else 1)


def _listed(channel: np.ndarray, given: Any) -> bool:
    return is_clearly_stochastic(given.channels)


def _between(channel: np.ndarray, given: IntervalUncertainty) -> Any:
    slack = sum_tolerance(channel) / 2 * channel
    return np.all((given.lower - channel <= slack) & (channel - given.upper <= slack))


_FALLS: dict[type, Any] = {Box: _in_box, Ball: _in_ball, BoxBall: _in_both, Simplex: _in_simplex}
_TESTS: dict[type, Any] = {
    type(None): lambda channel, given: True,
    AffineUncertainty: _affine,
    HullUncertainty: _listed,
    FiniteUncertainty: _listed,
    IntervalUncertainty: _between,
    KLUncertainty: lambda channel, given: np.all(np.isfinite(given.radius) & (given.radius >= 0)),
}
