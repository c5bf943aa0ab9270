"""The solver time alone of Clarabel and ECOS, without CVXPY's."""

import math
import warnings
from collections.abc import Callable

import cvxpy as cp

from .harness import TOLERANCES, Timing

SETTINGS = {
    "CLARABEL": ("tol_gap_abs", "tol_gap_rel", "tol_feas"),
    "ECOS": ("abstol", "reltol", "feastol"),
}


def solver_time(problem: cp.Problem, name: str, accurate: Callable[[], bool]) -> Timing:
    """The best of three runs at the loosest tolerance that leaves the variables `accurate`."""

    def seconds(tol: float) -> float:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(name, warm_start=False, **dict.fromkeys(SETTINGS[name], tol))
        return problem.solver_stats.solve_time

    for tol in TOLERANCES[4:]:
        try:
            first = seconds(tol)
        except cp.SolverError:
            break
        if problem.status in cp.settings.SOLUTION_PRESENT and accurate():
            return Timing(min(first, seconds(tol), seconds(tol)))
    return Timing(math.inf, accurate=False)
