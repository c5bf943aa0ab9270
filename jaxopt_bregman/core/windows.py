"""A path in windows: runs of neighbouring points that share each pass over the data.

A product with a dozen vectors costs little more than one with a single vector. So a solver that
can work through several points without the full data does that first, and then the driver
certifies them all in one pass. Each keeps its own certificate, status and count of steps, and
those that fall short get another round. Qian et al. (2020) screen the lasso in this way.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from . import progress
from .checks import first_failure
from .control_flow import batch_max, select
from .driver import RUNNING, Run, begin, finish, judge
from .problem import Problem
from .request import Request
from .solution import Solution
from .status import has_answer


class Window(NamedTuple):
    """Points of a path. `problem_at` takes one entry of `values`; `due` says which get a step.

    The window is `fresh` at its first step, when all its states are copies of one.
    """

    problem_at: Callable[[PyTree], Any]
    values: PyTree
    due: Array
    fresh: Array


@runtime_checkable
class StepsWindows(Protocol):
    """A solver whose states stay valid along some paths, and that steps several at once."""

    def window_size(self, problem: Any, changed: frozenset[str]) -> int:
        """How many points to take at once where these fields vary; zero if it cannot."""

    def window_order(self, values: PyTree) -> Array:
        """The order in which to visit the points, so that neighbours have similar answers."""

    def prepare_windows(self, problem: Any, state: Any) -> tuple[PyTree, PyTree]:
        """What all windows share: a part that is fixed, and a memory that steps hand on."""

    def step_window(
        self, window: Window, states: Any, shared: PyTree, memory: PyTree
    ) -> tuple[Any, PyTree]:
        """The states, with a leading axis, after one step of each that is due; and the memory."""


def window_size(problem: Problem, request: Request, changed: frozenset[str]) -> int:
    """That of the request's solver, or zero."""
    solver = request.solver
    return solver.window_size(problem, changed) if isinstance(solver, StepsWindows) else 0


def solve_windows(
    problem_at: Callable[[PyTree], Problem], values: PyTree, request: Request, largest: int
) -> Solution:
    """Solve at each entry of `values`, at most `largest` at a time, without derivatives."""
    solver, options = request.solver, request.options
    assert isinstance(solver, StepsWindows)
    count = len(jax.tree.leaves(values)[0])
    windows = -(-count // largest)
    size = -(-count // windows)
    # A start that the caller gives belongs to the caller's first point.
    order = solver.window_order(values) if request.init is None else jnp.arange(count)
    first = problem_at(jax.tree.map(lambda x: x[order[0]], values))
    start, least_scale = solver.init(first, request.init, tol=options.tol), first.least_scale()
    shared, memory = solver.prepare_windows(first, start)

    def refusal_at(point: PyTree) -> Array:
        return first_failure(request.checks(problem_at(point)), jnp.int32(RUNNING))

    def judge_at(point: PyTree, run: Run, refusal: Array) -> Run:
        new = judge(problem_at(point), solver, run, options, refusal, least_scale)
        return select(run.status == RUNNING, new, run)

    def visit(carry: Any, points: PyTree, more_to_come: Array) -> tuple[Any, Solution]:
        (state, memory), refusals = carry, jax.vmap(refusal_at)(points)

        def advance(carry: tuple[Run, PyTree]) -> tuple[Run, PyTree]:
            runs, memory = carry
            due = (runs.status == RUNNING) & (refusals == RUNNING)
            due &= runs.steps < options.max_steps
            if options.history_size:  # It opens with the certificate of the start.
                due &= runs.rounds > 0
            window = Window(problem_at, points, due, jnp.all(runs.steps == 0))
            states, memory = solver.step_window(window, runs.state, shared, memory)
            runs = runs._replace(state=states, steps=runs.steps + due.astype(jnp.int32))
            runs = jax.vmap(judge_at)(points, runs, refusals)
            if options.progress:
                steps = jnp.sum(due, dtype=jnp.int32)
                progress.report(steps, jnp.max(runs.best.gap), going((runs, None)) | more_to_come)
            return runs, memory

        def going(carry: tuple[Run, PyTree]) -> Array:
            return batch_max(jnp.any(carry[0].status == RUNNING))

        runs = jax.vmap(lambda point: begin(problem_at(point), solver, state, options))(points)
        runs, memory = jax.lax.while_loop(going, advance, (runs, memory))
        # A failed point must not spoil the start of the next window.
        usable = has_answer(runs.status)
        last = size - 1 - jnp.argmax(usable[::-1])
        state = select(usable[last], jax.tree.map(lambda x: x[last], runs.state), state)
        solutions = jax.vmap(lambda point, run: finish(problem_at(point), run))(points, runs)
        return (state, memory), solutions

    def solve_window(k: Array, carry: tuple[Any, Solution]) -> tuple[Any, Solution]:
        # The last window is filled up with copies of the last point.
        places = order[jnp.minimum(k * size + jnp.arange(size, dtype=k.dtype), count - 1)]
        start, own = visit(carry[0], jax.tree.map(lambda x: x[places], values), k < windows - 1)

        # Each answer goes straight to its place, since together they can be as large as the data.
        def put(j: Array, found: Solution) -> Solution:
            update = jax.lax.dynamic_update_index_in_dim
            return jax.tree.map(lambda x, new: update(x, new[j], places[j], 0), found, own)

        return start, jax.lax.fori_loop(
            jnp.int32(0), jnp.minimum(size, count - k * size), put, carry[1]
        )

    like = jax.eval_shape(lambda: finish(first, begin(first, solver, start, options)))
    blank = jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), like)
    return jax.lax.fori_loop(
        jnp.int32(0), jnp.int32(windows), solve_window, ((start, memory), blank)
    )[1]
