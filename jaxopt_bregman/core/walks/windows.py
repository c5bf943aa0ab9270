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

from .. import progress
from ..checks import first_failure
from ..control_flow import batch_max, select
from ..driver import RUNNING, Run, Standing, begin, judge
from ..problem import Problem
from ..request import Request
from ..solution import Solution
from ..solver import satisfies
from ..status import has_answer
from .walk import Leg, Walk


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
    return solver.window_size(problem, changed) if satisfies(solver, StepsWindows) else 0


class _Shared(NamedTuple):
    solvers: PyTree
    least_scale: Array


class InWindows(Walk):
    """Each window starts from the last state of the one before, and with the solver's memory."""

    @property
    def _solver(self) -> Any:
        return self.request.solver

    def order(self) -> Array:
        # A start that the caller gives belongs to the caller's first point.
        return (
            self._solver.window_order(self.grids) if self.request.init is None else super().order()
        )

    def set_out(self, first: Problem) -> tuple[_Shared, PyTree, Any]:
        state = self._solver.init(first, self.request.init, tol=self.request.options.tol)
        shared, memory = self._solver.prepare_windows(first, state)
        return _Shared(shared, Standing.of(first, []).least_scale), (state, memory), state

    def open(self, shared: _Shared, carry: PyTree, points: PyTree) -> Leg:
        def at(point: PyTree) -> Leg:
            problem = self.at(point)
            refusal = first_failure(self.request.checks(problem), jnp.int32(RUNNING))
            run = begin(problem, self._solver, carry[0], self.request.options)
            return Leg(run, Standing(refusal, shared.least_scale))

        return jax.vmap(at)(points)

    def advance(
        self,
        shared: _Shared,
        carry: PyTree,
        points: PyTree,
        leg: Leg,
        rounds: Array | None,
        more: Array,
    ) -> tuple[Run, PyTree]:
        solver, options = self._solver, self.request.options

        def judge_at(point: PyTree, run: Run, standing: Standing) -> Run:
            return select(
                run.status == RUNNING, judge(self.at(point), solver, run, options, standing), run
            )

        def one_round(now: tuple[Run, PyTree]) -> tuple[Run, PyTree]:
            runs, memory = now
            due = (runs.status == RUNNING) & (leg.standing.refusal == RUNNING)
            due &= runs.steps < options.max_steps
            if options.history_size:  # It opens with the certificate of the start.
                due &= runs.rounds > 0
            window = Window(self.at, points, due, jnp.all(runs.steps == 0))
            states, memory = solver.step_window(window, runs.state, shared.solvers, memory)
            runs = runs._replace(state=states, steps=runs.steps + due.astype(jnp.int32))
            runs = jax.vmap(judge_at)(points, runs, leg.standing)
            if options.progress:
                steps = jnp.sum(due, dtype=jnp.int32)
                progress.report(steps, jnp.max(runs.best.gap), going((runs, None)) | more)
            return runs, memory

        def going(now: tuple[Run, PyTree]) -> Array:
            running = now[0].status == RUNNING
            if rounds is not None:
                running &= now[0].rounds - leg.runs.rounds < rounds
            return batch_max(jnp.any(running))

        runs, memory = jax.lax.while_loop(going, one_round, (leg.runs, carry[1]))
        return runs, (carry[0], memory)

    def close(self, carry: PyTree, runs: Run, solutions: Solution, ended: Array | bool) -> PyTree:
        usable = has_answer(runs.status)
        last = self.size - 1 - jnp.argmax(usable[::-1])
        state = jax.tree.map(lambda x: x[last], runs.state)
        return select(usable[last] & ended, state, carry[0]), carry[1]
