"""The independent oracle."""

import warnings

import cvxpy as cp
import numpy as np

ACCURACY = 2e-8  # How far the oracle's values are trusted, relative to max(1, |value|).


def solve_conic(objective, constraints):
    """Rounding can stall Clarabel just short of this accuracy. Shorter steps then get there."""
    problem = cp.Problem(objective, constraints)
    tolerances = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9, "tol_feas": 1e-9}
    for share in (0.99, 0.9, 0.7):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            problem.solve(cp.CLARABEL, warm_start=False, max_step_fraction=share, **tolerances)
        if problem.status == cp.OPTIMAL:
            return problem.solution.opt_val  # `value` is infinite a rounding outside a cone.
    raise AssertionError(f"The oracle ended as {problem.status}.")


def assert_brackets(solution, optimum):
    """The optimum lies within the gap of the value, up to the rounding of either side."""
    rounding = ACCURACY + 8 * float(np.finfo(solution.value.dtype).eps)
    assert abs(float(solution.value) - optimum) <= float(solution.gap) + rounding * max(
        1, abs(optimum)
    )
