"""One solve: in stretches if the call is plain, and as one program under jit or vmap."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
from jax import Array

from .compilation import compiled, is_plain_call
from .driver import DEFERRED, RUNNING, Run, Standing, begin, finish, iterate, pause_after
from .implicit import differentiable
from .lean import lean_request
from .problem import Problem, constant
from .progress import Report
from .relay import Relay
from .request import Request
from .solution import History, Solution
from .status import Status, has_answer
from .stretches import LONGEST, Task, stretches


class _Solve(Task):
    def begin(self) -> tuple[Standing, Run]:
        problem, request = self.problem, self.request
        state = request.solver.init(problem, request.init, tol=request.options.tol)
        standing = Standing.of(problem, request.checks(problem))
        return standing, begin(problem, request.solver, state, request.options)

    def proceed(self, fixed: Standing, work: Run, rounds: Array | None) -> Run:
        solver, options = self.request.solver, self.request.options
        return iterate(self.problem, solver, work, options, fixed, pause=pause_after(work, rounds))

    def report(self, work: Run) -> tuple[Report, Solution]:
        return Report(work.status == RUNNING, work.steps, work.best.gap), finish(self.problem, work)


def run(problem: Problem, request: Request) -> Solution:
    """Run the whole solver on the problem as it is. It neither raises nor warns."""
    if is_plain_call((problem, request)):
        return _in_stretches(problem, request)
    return _at_once(problem, request)


def run_lean_first(problem: Problem, request: Request) -> Solution:
    """`run` for a plain call, which compiles the rare stages only if it comes to one."""
    if isinstance(request.solver, Relay):
        return _in_turn(problem, request, request.solver)
    solution = _in_stretches(problem, lean_request(problem, request))
    return _in_stretches(problem, request) if np.asarray(solution.status) == DEFERRED else solution


def _in_turn(problem: Problem, request: Request, relay: Relay) -> Solution:
    """The second method starts as soon as the first has stalled or had its steps."""
    most = np.asarray(request.options.max_steps)
    own = request.with_options(max_steps=np.asarray(min(most, relay.after), most.dtype))
    first = run_lean_first(problem, dataclasses.replace(own, solver=relay.first))
    status, steps = np.asarray(first.status), np.asarray(first.num_steps)
    if status == Status.CONVERGED or not has_answer(status) or steps >= most:  # type: ignore[arg-type]
        return first
    own = request.with_options(max_steps=np.asarray(most - steps))
    own = dataclasses.replace(own, solver=relay.second, init=first.params)
    second = run_lean_first(problem, own)
    if _excess(first) < _excess(second) and has_answer(np.asarray(second.status)):  # type: ignore[arg-type]
        second = dataclasses.replace(
            first, status=second.status, num_steps=second.num_steps, history=second.history
        )
    history = None if first.history is None else joined_history(first, second)
    total = jax.device_put(steps + np.asarray(second.num_steps))
    return dataclasses.replace(second, num_steps=total, history=history)


def _excess(solution: Solution) -> float:
    """The tolerance that it meets."""
    gap, scale, infeasibility = map(float, (solution.gap, solution.scale, solution.infeasibility))
    return max(gap and gap / max(scale, math.ulp(0)), infeasibility)


def with_derivatives(problem: Problem, solution: Solution) -> Solution:
    """The solution of a plain call on `constant(problem)`, as a function of `problem`."""
    return solution if is_plain_call(problem) else _differentiable(problem, solution)


_differentiable = compiled(differentiable)


@compiled
def _at_once(problem: Problem, request: Request) -> Solution:
    task = _Solve(constant(problem).prepared(), constant(request))
    return differentiable(problem, finish(task.problem, task.proceed(*task.begin(), None)))


def _in_stretches(problem: Problem, request: Request) -> Solution:
    """A history is recorded in a ring that holds one stretch. It is as long as asked, or needed."""
    wanted, parts, read = request.options.history_size, [], 0
    if wanted or request.options.progress:
        request = request.with_options(history_size=wanted and LONGEST, progress=False)
    for work, solution in stretches(_Solve(problem, request)):
        if wanted:
            places = np.arange(read, read := int(work.rounds)) % LONGEST
            parts.append([np.asarray(log)[places] for log in solution.history])
    if not wanted:
        return solution
    blank = max(wanted - read, 0)
    parts.append([np.full(blank, -1 if x.dtype.kind == "i" else np.nan, x.dtype) for x in parts[0]])
    history = History(*jax.device_put([np.concatenate(x) for x in zip(*parts, strict=True)]))
    return dataclasses.replace(solution, history=history)


def joined_history(first: Solution, second: Solution) -> History:
    """The history of the second run, in place of the last entry of the first.

    It ends with the certificate of the params that are returned, which may have been rounded.
    """
    assert first.history is not None and second.history is not None
    kept = int(np.count_nonzero(np.asarray(first.history.steps) >= 0)) - 1
    steps = np.asarray(second.history.steps)
    last = np.arange(len(steps)) == np.count_nonzero(steps >= 0) - 1
    ends = zip((second.value, second.gap, second.infeasibility), second.history[1:], strict=True)
    later: tuple[Any, ...] = (
        np.where(steps >= 0, steps + int(first.num_steps), -1),
        *(np.where(last, np.asarray(end), np.asarray(log)) for end, log in ends),
    )
    parts = zip(first.history, later, strict=True)
    size = max(len(first.history.steps), kept + np.count_nonzero(steps >= 0))
    logs: Any = (np.append(np.asarray(a)[:kept], b)[:size].astype(a.dtype) for a, b in parts)
    return jax.device_put(History(*logs))
