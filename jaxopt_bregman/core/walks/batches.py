"""A path in batches: many solves on shared data at once, without all waiting for the slowest.

Under `vmap` a finished element costs as much as a running one. So once only a quarter still run,
they go on as a smaller batch. That compiles the loop twice, which pays only on large data.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ..compilation import SMALL
from ..control_flow import select
from ..driver import RUNNING, Run, Standing, begin, iterate, pause_after
from ..grids import length_of
from ..problem import Problem
from ..solution import Solution
from ..status import has_answer
from .singly import first_state, warm_state
from .walk import Leg, Walk

_FEWEST = 4  # Products with fewer vectors than this cost the same: one pass over the matrix.
_AXIS = "points"


class InBatches(Walk):
    """Each batch starts from the last answer of the one before."""

    def set_out(self, first: Problem) -> tuple[None, PyTree, Any]:
        state, params = first_state(first, self.request)
        if self.size == length_of(self.grids):
            return None, self.request.init, state
        return None, params, warm_state(first, self.request, state, params)

    def open(self, shared: None, carry: PyTree, points: PyTree) -> Leg:
        solver, options = self.request.solver, self.request.options

        def at(point: PyTree) -> Leg:
            problem = self.at(point)
            run = begin(problem, solver, solver.init(problem, carry, tol=options.tol), options)
            return Leg(run, Standing.of(problem, self.request.checks(problem)))

        return jax.vmap(at)(points)

    def advance(
        self,
        shared: None,
        carry: PyTree,
        points: PyTree,
        leg: Leg,
        rounds: Array | None,
        more: Array,
    ) -> tuple[Run, PyTree]:
        solver, options = self.request.solver, self.request.options
        entries = sum(x.size for x in jax.tree.leaves(self.problem) if eqx.is_array(x))
        stragglers = self.size // 4 if self.size >= 4 * _FEWEST and entries > SMALL else 0

        def until(few: int, points: PyTree, runs: Run, before: Leg) -> Run:
            def go_on(point: PyTree, run: Run, before: Leg) -> Run:
                def pause(now: Run) -> Array:
                    running = jax.lax.psum((now.status == RUNNING).astype(jnp.int32), _AXIS)
                    return (running <= few) | pause_after(before.runs, rounds)(now)

                return iterate(self.at(point), solver, run, options, before.standing, pause=pause)

            return jax.vmap(go_on, axis_name=_AXIS)(points, runs, before)

        runs = until(stragglers, points, leg.runs, leg)
        if stragglers:
            slow = jnp.argsort(runs.status != RUNNING)[:stragglers]
            ended = until(0, *jax.tree.map(lambda x: x[slow], (points, runs, leg)))
            runs = jax.tree.map(lambda x, new: x.at[slow].set(new), runs, ended)
        return runs, carry

    def close(self, carry: PyTree, runs: Run, solutions: Solution, ended: Array | bool) -> PyTree:
        if self.size == length_of(self.grids):
            return carry
        last = jax.tree.map(lambda x: x[-1], solutions)
        return select(has_answer(last.status) & ended, last.params, carry)
