"""Turning the status of a concrete solve into an exception or a warning."""

import warnings
from typing import Any

from .checks import enforce
from .meshes import with_auto_axes
from .problem import Problem, constant
from .relay import name_of
from .request import Request
from .solution import Solution
from .status import ConvergenceWarning, InfeasibleError, Status, is_refusal


def raise_or_warn(
    problem: Problem, request: Request, solution: Solution, context: str = "", depth: int = 1
) -> None:
    """Raise or warn for one concrete solution that has not converged, `depth` calls from a user."""
    problem, request, solution = constant((problem, request, solution))
    status = Status(int(solution.status))
    if is_refusal(status):
        with_auto_axes(_refuse, problem, request, solution.params, status, context)
    advice = problem.advice(status, solution.params)
    warnings.warn(
        f"{context}{name_of(request.solver)} ended with status {status.name} after "
        f"{solution.num_steps} steps in {problem.dtype}, at a gap of {solution.gap:.2g} "
        f"on a scale of {solution.scale:.2g} (tol={request.options.tol:.2g}). {advice}",
        ConvergenceWarning,
        stacklevel=2 + depth,
    )


def _refuse(problem: Problem, request: Request, params: Any, status: Status, context: str) -> None:
    enforce([*request.checks(problem), *problem.deferred_checks()], context)
    if status == Status.INFEASIBLE:
        explanation, direction = problem.conflict(params)
        raise InfeasibleError(context + explanation, direction=direction)
