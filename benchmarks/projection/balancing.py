"""Entropy balancing, beside empirical-calibration and Clarabel."""

import math
import warnings
from collections.abc import Callable, Iterator

import cvxpy as cp
import empirical_calibration as ec
import numpy as np

import jaxopt_bregman as jb

from ..harness import TOLERANCES, Entrant, Timing, race, speedup, table
from .judge import VIOLATION, ours

MOMENTS = 50
_CLARABEL_ROWS = 20_000


def report() -> Iterator[str]:
    rows = [_row(count, shift) for count in (100_000, _CLARABEL_ROWS) for shift in (0.1, 0.25)]
    header = ["rows", "shift", "ours", "`calibrate`", "empirical-calibration", "Clarabel"]
    yield table("Entropy balancing", [*header, "first call", "extra memory"], rows)


def _row(count: int, shift: float) -> list:
    rng = np.random.default_rng(0)
    covariates, means = rng.normal(size=(count, MOMENTS)), shift * rng.choice([-1, 1], MOMENTS)
    A, b = np.vstack([np.ones(count), (covariates - means).T]), np.eye(MOMENTS + 1)[0]

    def accurate(weights: np.ndarray) -> bool:
        return np.abs(A @ weights - b).max() <= VIOLATION

    def entered(run: Callable[[], np.ndarray]) -> Entrant:
        return Entrant(run, accurate(run()))

    own, first, memory = ours(jb.BregmanProjection(1 / count, A, b), accurate)
    columns = np.asfortranarray(covariates)
    targets = dict(enumerate(means))
    entrants = {
        "ours": own,
        "calibrate": entered(
            lambda: jb.calibrate(columns, means=targets, total=1, tol=1e-8).weights
        ),
        "by rows": entered(lambda: _peer(covariates, means)),
        "by columns": entered(lambda: _peer(columns, means)),
    }
    times = race(entrants)
    peer = min(times["by rows"], times["by columns"], key=lambda t: (not t.accurate, t.seconds))
    conic = speedup(_clarabel(A, b, accurate), times["ours"]) if count <= _CLARABEL_ROWS else ""
    figures = times["ours"], times["calibrate"], speedup(peer, times["ours"]), conic, first
    return [count, shift, *figures, f"{memory / A.nbytes:.2f}x"]


def _clarabel(A: np.ndarray, b: np.ndarray, accurate: Callable[[np.ndarray], bool]) -> Timing:
    """The solver's own time, for weights of mean one, which it copes with best."""
    count = A.shape[1]
    x = cp.Variable(count)
    problem = cp.Problem(cp.Maximize(cp.sum(cp.entr(x))), [A @ x == count * b])
    seconds = math.inf
    for tol in TOLERANCES[10:20:2]:
        try:
            with warnings.catch_warnings(action="ignore"):
                problem.solve(cp.CLARABEL, tol_gap_abs=tol, tol_gap_rel=tol, tol_feas=tol)
        except cp.SolverError:
            break
        seconds = problem.solver_stats.solve_time
        if x.value is not None and accurate(x.value / count):
            return Timing(seconds)
    return Timing(seconds, accurate=False)


def _peer(covariates: np.ndarray, means: np.ndarray) -> np.ndarray:
    """It has no tolerance to set."""
    return ec.calibrate(covariates, means[None], objective=ec.Objective.ENTROPY)[0]
