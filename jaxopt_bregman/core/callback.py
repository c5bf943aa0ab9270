"""A solve that returns to Python every so often, to say how it is going.

It runs the driver's own rounds, and so ends where `solve` does. Unlike `progress=True` it needs no
host callback, which would keep the program out of JAX's compilation cache.
"""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.typing import ArrayLike

from .compilation import compiled
from .driver import RUNNING, Run, begin, finish, iterate
from .outcome import raise_or_warn
from .problem import Problem
from .request import Request, make_request
from .solution import Solution

_INTERVAL = 0.1  # Seconds. Stretches that take less are doubled.
_LONGEST = 1024  # Rounds of a stretch.


def solve_with_callback(
    problem: Problem, callback: Callable[[int, float], None], **options: Any
) -> Solution:
    """`solve` with a history and no derivatives. `callback` is told the steps and the gap."""
    request = make_request(problem, **options)
    recording = dataclasses.replace(request.options, history_size=_LONGEST)
    request = dataclasses.replace(request, options=recording)
    run, stretch, records = _begin(problem, request), 1, []
    while run.status == RUNNING:
        first, started = int(run.rounds), time.perf_counter()
        run, solution = _continue(problem, request, run, np.int32(first + stretch))
        places = np.arange(first, int(run.rounds)) % _LONGEST
        records.append(jax.tree.map(lambda log: np.asarray(log)[places], run.history))  # noqa: B023
        callback(int(run.steps), float(run.best.gap))
        if time.perf_counter() - started < _INTERVAL:
            stretch = min(2 * stretch, _LONGEST)
    history = jax.tree.map(lambda *parts: np.concatenate(parts), *records)
    solution = dataclasses.replace(solution, history=history)
    if not solution.converged:
        raise_or_warn(problem, request, solution)
    return solution


@compiled
def _begin(problem: Problem, request: Request) -> Run:
    state = request.solver.init(problem, request.init, tol=request.options.tol)
    return begin(problem, request.solver, state, request.options)


@compiled
def _continue(
    problem: Problem, request: Request, run: Run, until: ArrayLike
) -> tuple[Run, Solution]:
    checks = request.checks(problem)
    run = iterate(
        problem, request.solver, run, request.options, checks, pause=lambda run: run.rounds >= until
    )
    return run, finish(problem, run)
