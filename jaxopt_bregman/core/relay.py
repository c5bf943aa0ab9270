"""Two methods in turn: a cheap one, and a stronger one for the problems that it leaves unfinished.

A plain call runs them one after the other, so it compiles the second only if it needs it. Under jit
or vmap, and along a path, they are one solver in one loop.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from .certificate import Finding
from .control_flow import batch_max, select, when
from .solver import Solver


class _State(NamedTuple):
    first: Any
    second: Any  # Zeros until its turn has come.
    steps: Array
    tol: Array


class Relay(Solver):
    """`first` for `after` steps, and then `second`, from the answer so far.

    In one loop, a round of the second method counts for as many steps as one of the first.
    """

    first: Solver
    second: Solver
    after: int = eqx.field(static=True)
    is_fallback: bool = eqx.field(static=True, default=False)  # If so, `second` is the weaker.

    def fits(self, problem: Any) -> bool:  # type: ignore[override]
        return self.first.fits(problem) and self.second.fits(problem)

    @property
    def check_every(self) -> int:  # type: ignore[override]
        return self.first.check_every

    @property
    def default_max_steps(self) -> int:  # type: ignore[override]
        return max(self.first.default_max_steps, self.second.default_max_steps)

    @property
    def value_shows_progress(self) -> bool:  # type: ignore[override]
        return self.second.value_shows_progress

    @property
    def stays_feasible(self) -> bool:  # type: ignore[override]
        return self.first.stays_feasible and self.second.stays_feasible

    def is_stalled(self, rounds: Array, last_progress: Array) -> Array:
        before = -(-self.after // self.check_every) + 1
        return self.second.is_stalled(rounds - before, jnp.maximum(last_progress - before, 0))

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        tol = jnp.asarray(problem.default_tol if tol is None else tol, problem.dtype)
        first = self.first.init(problem, params, tol=tol)
        shapes = jax.eval_shape(lambda: self._taken_over(problem, first, tol))
        return _State(first, jax.tree.map(jnp.zeros_like, shapes), jnp.int32(0), tol)

    def step(self, problem: Any, state: _State) -> _State:
        return self.advance(problem, state, jnp.int32(1))

    def advance(self, problem: Any, state: _State, count: Array) -> _State:
        late, steps = state.steps >= self.after, state.steps + count
        first = when(~late, lambda: self.first.advance(problem, state.first, count), state.first)
        own = jnp.minimum(count, self.second.check_every)
        second = when(late, lambda: self.second.advance(problem, state.second, own), state.second)
        handing_over = ~late & (steps >= self.after)
        second = when(handing_over, lambda: self._taken_over(problem, first, state.tol), second)
        return _State(first, second, steps, state.tol)

    def params(self, problem: Any, state: _State) -> PyTree:
        later = self.second.params(problem, state.second)
        return select(state.steps > self.after, later, self.first.params(problem, state.first))

    def propose(self, problem: Any, state: _State) -> tuple[PyTree, Finding]:
        late = state.steps > self.after

        @jax.jit  # So that the trace which finds the shapes serves the branch too.
        def early() -> tuple[PyTree, Finding]:
            return self.first.propose(problem, state.first)

        blank = jax.tree.map(jnp.zeros_like, early.eval_shape())
        answer = jax.lax.cond(batch_max(~late), early, lambda: blank)
        return when(late, lambda: self.second.propose(problem, state.second), answer)

    def _taken_over(self, problem: Any, first: Any, tol: Array) -> Any:
        return self.second.init(problem, self.first.params(problem, first), tol=tol)


def leader(solver: Solver) -> Solver:
    """The method that takes the first step."""
    return solver.first if isinstance(solver, Relay) else solver


def strongest(solver: Solver) -> Solver:
    """The method for a problem that has proved hard already."""
    return solver.second if isinstance(solver, Relay) and not solver.is_fallback else solver


def name_of(solver: Solver) -> str:
    """What messages and reports call it."""
    if isinstance(solver, Relay):
        return f"{name_of(solver.first)} with {name_of(solver.second)}"
    return type(solver).__name__.lstrip("_")
