"""A path as a sequence of legs, each of `size` points, that can be put down after any round.

A leg is opened from what the one before has handed on, takes rounds until all its points have
ended, and is closed. A subclass says how.
"""

import abc
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ..driver import RUNNING, Run, Standing, begin, finish
from ..grids import at_point, length_of
from ..problem import Problem
from ..progress import Report
from ..solution import Solution
from ..stretches import Task


class Leg(NamedTuple):
    """The points in hand. All arrays have a leading axis."""

    runs: Run
    standing: Standing


class Position(NamedTuple):
    """The leg of this `number` is next, or has been put down as `leg` if any of that still runs."""

    number: Array
    carry: PyTree
    leg: Leg | None
    found: Solution


class Walk(Task):
    """The last leg is filled up with copies of the last point."""

    grids: dict[str, Array]
    size: int = eqx.field(static=True)

    @abc.abstractmethod
    def set_out(self, first: Problem) -> tuple[PyTree, PyTree, Any]:
        """What all legs share, what is handed to the first, and a state of the solver."""

    @abc.abstractmethod
    def open(self, shared: PyTree, carry: PyTree, points: PyTree) -> Leg:
        """The leg for these values, before its first round."""

    @abc.abstractmethod
    def advance(
        self,
        shared: Any,
        carry: PyTree,
        points: PyTree,
        leg: Leg,
        rounds: Array | None,
        more: Array,
    ) -> tuple[Run, PyTree]:
        """The runs and the carry after at most so many `rounds`. `more` legs may follow."""

    @abc.abstractmethod
    def close(self, carry: PyTree, runs: Run, solutions: Solution, ended: Array | bool) -> PyTree:
        """What the leg hands on if it has `ended`. A failed point must not spoil the next start."""

    def order(self) -> Array:
        """In which the points are visited."""
        return jnp.arange(length_of(self.grids), dtype=jnp.int32)

    def at(self, point: PyTree) -> Problem:
        """The problem with these values."""
        return at_point(self.problem, point)

    def begin(self) -> tuple[PyTree, Position]:
        order, request = self.order(), self.request
        first = self.at(jax.tree.map(lambda x: x[order[0]], self.grids))
        shared, carry, state = self.set_out(first)

        def one_point() -> tuple[Leg, Solution]:
            run = begin(first, request.solver, state, request.options)
            return Leg(run, Standing(run.status, run.last_value)), finish(first, run)

        def blank(like: PyTree, count: int) -> PyTree:
            return jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), like)

        leg, solution = jax.eval_shape(one_point)
        found = blank(solution, len(order))
        return (order, shared), Position(jnp.int32(0), carry, blank(leg, self.size), found)

    def proceed(self, fixed: PyTree, work: Position, rounds: Array | None) -> Position:
        (order, shared), size = fixed, self.size
        count, legs = len(order), -(-len(order) // size)

        def visit(now: Position, left: Array | None) -> tuple[Position, Array]:
            done = now.number * size
            places = order[jnp.minimum(done + jnp.arange(size, dtype=jnp.int32), count - 1)]
            points = jax.tree.map(lambda x: x[places], self.grids)
            if (held := now.leg) is None:
                leg = self.open(shared, now.carry, points)
            else:
                leg = jax.lax.cond(
                    _running(held.runs), lambda: held, lambda: self.open(shared, now.carry, points)
                )
            runs, carry = self.advance(shared, now.carry, points, leg, left, now.number < legs - 1)
            ended = True if held is None else ~_running(runs)
            solutions = jax.vmap(lambda point, run: finish(self.at(point), run))(points, runs)
            found = _written(now.found, solutions, places, jnp.minimum(size, count - done))
            carry = self.close(carry, runs, solutions, ended)
            number = now.number + jnp.asarray(ended, jnp.int32)
            held = None if held is None else leg._replace(runs=runs)
            return Position(number, carry, held, found), jnp.max(runs.rounds - leg.runs.rounds)

        if rounds is None:

            def whole_leg(number: Array, now: Position) -> Position:
                return visit(now._replace(number=number), None)[0]

            return jax.lax.fori_loop(
                jnp.int32(0), jnp.int32(legs), whole_leg, work._replace(leg=None)
            )

        def go_on(now: tuple[Position, Array]) -> tuple[Position, Array]:
            position, used = visit(*now)
            return position, now[1] - used

        return jax.lax.while_loop(
            lambda now: (now[0].number < legs) & (now[1] > 0), go_on, (work, rounds)
        )[0]

    def report(self, work: Position) -> tuple[Report, None]:
        assert work.leg is not None
        count, runs = length_of(self.grids), work.leg.runs
        in_hand = jnp.sum(_running(runs) & (runs.status != RUNNING), dtype=jnp.int32)
        points = jnp.minimum(work.number * self.size + in_hand, count)
        running = work.number * self.size < count
        return Report(running, jnp.sum(work.found.num_steps), jnp.max(runs.best.gap), points), None


def _running(runs: Run) -> Array:
    return jnp.any(runs.status == RUNNING)


def _written(found: Solution, new: Solution, places: Array, count: Array) -> Solution:
    """Each answer goes straight to its place, since together they can be as large as the data."""

    def put(j: Any, found: Solution) -> Solution:
        update = jax.lax.dynamic_update_index_in_dim
        return jax.tree.map(lambda x, own: update(x, own[j], places[j], 0), found, new)

    return put(0, found) if len(places) == 1 else jax.lax.fori_loop(jnp.int32(0), count, put, found)
