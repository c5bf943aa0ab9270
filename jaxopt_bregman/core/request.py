"""Checking the arguments that `solve` and `path` share."""

import dataclasses
import operator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from .arrays import as_scalar
from .checks import Check, each_array, no_nan, non_negative
from .driver import Options
from .problem import Problem
from .solution import unwrapped
from .solver import Solver, require_fit


class Request(eqx.Module):
    """How to solve: everything but the problem."""

    solver: Solver
    options: Options
    init: PyTree

    def with_options(self, **changes: Any) -> "Request":
        """With other values in these fields of the `Options`."""
        return dataclasses.replace(self, options=dataclasses.replace(self.options, **changes))

    def checks(self, problem: Problem) -> list[Check]:
        """All conditions to test before a solve."""
        start = each_array(no_nan, "init", self.init)
        return [*problem.checks(), non_negative("tol", self.options.tol), *start]


def make_request(
    problem: Problem,
    solver: Solver | None = None,
    tol: Any = None,
    max_steps: Any = None,
    init: Any = None,
    history: bool = False,
    progress: bool = False,
) -> Request:
    """Fill in the defaults, and refuse what can be seen to be wrong without reading the data."""
    require_problem(problem)
    solver = problem.default_solver() if solver is None else solver
    require_fit(solver, problem)
    solver = problem.adapted(solver)
    max_steps = solver.default_max_steps if max_steps is None else max_steps
    history_size = 0
    if isinstance(max_steps, jax.core.Tracer):
        if history:
            raise ValueError("history=True needs a concrete max_steps, which sets its length.")
        limit: Any = jnp.asarray(max_steps, jnp.int32)
    else:
        count = min(_step_count(max_steps), np.iinfo(np.int32).max)
        limit = np.asarray(count, np.int32)
        history_size = 1 - (-count // solver.check_every) if history else 0
    tol = problem.default_tol if tol is None else tol
    usual = type(tol) is float and 0 <= tol <= 1  # `device_put` would be a tenth of a small solve.
    tol = np.asarray(tol, problem.dtype) if usual else as_scalar("tol", tol, problem.dtype)
    options = Options(tol, limit, history_size, bool(progress))
    return Request(solver, options, None if init is None else params_of(problem, init))


def require_problem(problem: Any) -> None:
    """Refuse a first argument that is not a problem."""
    if not isinstance(problem, Problem):
        raise TypeError(
            f"problem must be a problem such as GLM(X, y), not {type(problem).__name__}."
        )


def params_of(problem: Problem, answer: Any) -> PyTree:
    """The `params` of a `Solution`, or the answer itself, in the form that `problem` uses."""
    return problem.as_params(unwrapped(answer))


def _step_count(max_steps: Any) -> int:
    try:
        whole = isinstance(max_steps, float) and max_steps.is_integer()
        count = int(max_steps) if whole else operator.index(max_steps)
    except TypeError:
        count = -1
    if count < 0:
        raise ValueError(f"max_steps must be a non-negative integer, but is {max_steps!r}.")
    return count
