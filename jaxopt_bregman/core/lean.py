"""Compiling a rare stage only when a run gets there.

XLA compiles every branch, taken or not, and the branches for hard cases are most of a program. So
a plain call first runs the solver's lean form, which stops with the status DEFERRED where it would
have taken one. Only then is the whole solver compiled. Under jit or vmap nobody can look at a
status in between, and the whole solver is used at once.
"""

from typing import Any, Protocol, runtime_checkable

from .padding import with_fields
from .problem import Problem
from .request import Request
from .solver import Solver, satisfies


@runtime_checkable
class HasLeanForm(Protocol):
    """A solver with stages that few problems need."""

    def lean_form(self, problem: Any) -> Solver:
        """The same steps, with a `deferred` finding in place of those stages."""


def lean_request(problem: Problem, request: Request) -> Request:
    """What a plain call tries first."""
    if not satisfies(request.solver, HasLeanForm):
        return request
    return with_fields(request, solver=request.solver.lean_form(problem))
