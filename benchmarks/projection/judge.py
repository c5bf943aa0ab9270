"""Judging answers in NumPy, and entering ours."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np

import jaxopt_bregman as jb

from ..harness import Entrant, Timing, extra_memory, loosest, stopwatch

VIOLATION = 1e-8


def margin_violation(table: np.ndarray, margins: Mapping[tuple[int, ...], np.ndarray]) -> float:
    """The largest relative error of any total."""
    errors = [np.abs(margin(table, axes) / totals - 1).max() for axes, totals in margins.items()]
    return float(np.max(errors))


def margin(table: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """The totals along some axes, given in increasing order."""
    return np.asarray(table).sum(tuple(set(range(table.ndim)) - set(axes)))


def ours(problem: jb.Problem, accurate: Callable[[Any], bool]) -> tuple[Entrant, Timing, float]:
    """At the loosest `tol` that is accurate; with the first call, and a warm call's extra bytes."""

    def run(tol: float) -> np.ndarray:
        return np.asarray(jax.block_until_ready(jb.solve(problem, tol=tol)).params[0])

    first, _ = stopwatch(lambda: run(VIOLATION))
    entrant = loosest(run, accurate, [10 ** (-k / 2) for k in range(12, 21)])
    return entrant, Timing(first), extra_memory(entrant.run)
