"""`solve` and `certify`."""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from .arrays import concrete
from .certificate import Certificate
from .checks import Check, each_array, enforce, first_failure, no_nan
from .compilation import compiled, is_plain_call
from .devices import explaining_memory
from .outcome import raise_or_warn
from .padding import padded
from .problem import Problem, constant
from .progress import shown
from .request import Request, make_request, params_of, require_problem
from .running import run, run_lean_first, with_derivatives
from .solution import Solution
from .solver import Solver
from .status import Status
from .widening import finished


def solve(
    problem: Problem,
    solver: Solver | None = None,
    *,
    tol: ArrayLike | None = None,
    max_steps: int | Array | None = None,
    init: Any = None,
    history: bool = False,
    progress: bool = False,
) -> Solution:
    """Solve a problem to a certified gap.

    Args:
        problem: What to solve, for example a `GLM`.
        solver: The method. The default is the fastest for this problem.
        tol: Stop once `gap <= tol * scale` and `infeasibility <= tol`, where `scale` is the
            problem's own yardstick. The default is 1e-6 in float64, and 1e-4 in float32 and for
            `Denoise`.
        max_steps: A limit on the steps. The default depends on the solver.
        init: An earlier `Solution`, or its `params`, to start from.
        history: Whether to record every certificate in `Solution.history`.
        progress: Whether to show when it is compiling, and then the steps and the gap.

    Bad input raises `ValueError`, an infeasible problem raises `InfeasibleError`, and an unfinished
    run warns `ConvergenceWarning`. Under jit or vmap, read `Solution.status` instead. A plain
    call that exhausts float32 goes on in float64, and still returns float32.
    """
    request = make_request(problem, solver, tol, max_steps, init, history, progress)
    solution = solved(problem, request)
    if concrete(solution.status) not in (None, Status.CONVERGED):
        raise_or_warn(problem, request, solution)
    return problem.captioned(solution)


def solved(problem: Problem, request: Request) -> Solution:
    """`solve`, but it neither raises nor warns."""
    data, request = constant((problem, request))
    if not is_plain_call((data, request)):
        return run(problem, request)
    with shown("solve", request.options.progress) as watcher, explaining_memory(data):
        own = padded(data, request)
        data = own.problem.prepared()
        solution = finished(data, own.request, run_lean_first(data, own.request))
        watcher.ended(solution)
    return with_derivatives(problem, own.cropped(solution))


def certify(problem: Problem, params: Any) -> Certificate:
    """The value, gap and infeasibility of anybody's answer: a `Solution` or the problem's `params`.

    Bad input raises `ValueError`; under jit or vmap it gives a NaN value. There is no gradient.
    """
    require_problem(problem)
    problem, params = constant((problem, params_of(problem, params)))
    certificate = _certify(problem, params)
    value = concrete(certificate.value)
    if value is not None and not jnp.isfinite(value):
        enforce(_all_checks(problem, params))
    return certificate


@compiled
def _certify(problem: Problem, params: PyTree) -> Certificate:
    finding = problem.examine(params).with_least_scale(problem.least_scale())
    value, gap, _ = finding.certificate
    refused = first_failure(_all_checks(problem, params), jnp.int32(0)) != 0
    value = jnp.where(refused, jnp.nan, value)
    gap = jnp.where(refused | finding.contradicted | jnp.isnan(gap), jnp.inf, gap)
    return finding.certificate._replace(value=value, gap=gap)


def _all_checks(problem: Problem, params: PyTree) -> list[Check]:
    return [*problem.checks(), *problem.deferred_checks(), *each_array(no_nan, "params", params)]
