"""A path one point at a time, each from the state or the answer of the last."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ..control_flow import select
from ..driver import Run, Standing, begin, iterate, pause_after
from ..problem import Problem
from ..request import Request
from ..solution import Solution
from ..status import has_answer
from .walk import Leg, Walk


class Singly(Walk):
    """It hands on the params, and the state if the solver can `resume` from one."""

    def set_out(self, first: Problem) -> tuple[None, PyTree, Any]:
        state, params = first_state(first, self.request)
        if self.request.solver.resume(first, state, frozenset(self.grids)) is not None:
            return None, (state, params), state
        return None, (None, params), warm_state(first, self.request, state, params)

    def open(self, shared: None, carry: PyTree, points: PyTree) -> Leg:
        (state, params), problem, request = carry, self.at(_only(points)), self.request
        if state is None:
            state = request.solver.init(problem, params, tol=request.options.tol)
        else:
            state = request.solver.resume(problem, state, frozenset(self.grids))
        run = begin(problem, request.solver, state, request.options)
        return _as_leg(Leg(run, Standing.of(problem, request.checks(problem))))

    def advance(
        self,
        shared: None,
        carry: PyTree,
        points: PyTree,
        leg: Leg,
        rounds: Array | None,
        more: Array,
    ) -> tuple[Run, PyTree]:
        point, (run, standing) = _only((points, leg))
        solver, options, pause = self.request.solver, self.request.options, pause_after(run, rounds)
        run = iterate(
            self.at(point), solver, run, options, standing, more_to_come=more, pause=pause
        )
        return _as_leg(run), carry

    def close(self, carry: PyTree, runs: Run, solutions: Solution, ended: Array | bool) -> PyTree:
        new = _only((None if carry[0] is None else runs.state, solutions.params))
        return select(has_answer(solutions.status[0]) & ended, new, carry)


def first_state(first: Problem, request: Request) -> tuple[Any, PyTree]:
    """The solver's state at the first point, and params that another point can start from."""
    state = request.solver.init(first, request.init, tol=request.options.tol)
    params = request.solver.params(first, state)
    return state, jax.tree.map(lambda x: jnp.where(jnp.isnan(x), 0, x), params)


def warm_state(first: Problem, request: Request, state: Any, params: PyTree) -> Any:
    """A state with the structure of one that starts from params, which a cold one need not have."""
    if request.init is not None:
        return state
    return request.solver.init(first, params, tol=request.options.tol)


def _only(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda x: jnp.squeeze(x, 0), tree)


def _as_leg(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda x: jnp.expand_dims(x, 0), tree)
