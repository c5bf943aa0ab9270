"""Working through the points of a window on one working set, each from the one before."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp
from jax import Array

from ...convex.penalties import ElasticNet
from ...core.control_flow import select
from .columns import Columns
from .linear_model import Fit
from .subproblem import Point, Subproblem, Trial


class Method(Protocol):
    """An inner method with its memory, which goes on from one penalty to the next."""

    def restarted(self) -> Self:
        """Before another penalty."""

    def propose(self, problem: Subproblem, point: Point, wanted: Array) -> tuple[Self, Array]:
        """The point to try next. Unless that is `wanted`, any will do."""

    def review(
        self, problem: Subproblem, old: Point, trial: Trial, own: Array
    ) -> tuple[Self, Array]:
        """Learn from a trial if it is of the method's `own` point, and say whether to take it."""

    def gives_up(self, steps: Array) -> Array:
        """Whether another method would now do better."""


class Task(NamedTuple):
    """What is asked at one point, or with a leading axis at each point of a window."""

    penalty: ElasticNet
    fit: Fit
    level: Array
    tol: Array  # For the estimated gap, relative to the scale.
    least_scale: Array
    due: Array


class Effort(NamedTuple):
    """How far to go.

    Attributes:
        fresh: Whether the points all start at one fit, so that each does better to follow the last.
        coarse: A gap that is enough once the `cheap_steps` have been taken.
    """

    fresh: Array
    coarse: Array
    cheap_steps: Array


class Progress(NamedTuple):
    """What an inner method hands back, in the coordinates of the whole model."""

    x: Array
    prediction: Array
    gradient: Array
    level: Array
    target: Array
    finished: Array
    crowded: Array  # The support has outgrown the largest working set.


class _Descent(NamedTuple):
    method: Any
    point: Point
    ceiling: Array  # On the gap that is aimed at.
    steps: Array


def descend_window(
    columns: Columns,
    problem_of: Callable[[Columns, Fit], Subproblem],
    method: Method,
    tasks: Task,
    effort: Effort,
    opener: Method | None = None,
) -> tuple[Progress, Method]:
    """Solve each of the `tasks` that is due on `columns`. A lone one tries the `opener` first."""

    def pose(task: Task) -> tuple[Subproblem, Point]:
        problem = problem_of(columns.under(task.penalty), task.fit)
        return problem, problem.start(task.level)

    def visit(carry: Any, task: Task) -> tuple[Any, tuple[Point, Array]]:
        method, last, trend, follows = carry
        problem, own = pose(task)
        start = select(follows, last._replace(gap=own.gap), own)
        guess = _extrapolated(problem.columns, start.x, jnp.where(follows, trend, 0))
        end, target = _descend(problem, _begun(method.restarted(), start), guess, task, effort)
        usable, move = task.due & jnp.isfinite(end.point.gap), end.point.x - start.x
        carry = end.method, end.point, jnp.where(follows, move, 0), usable & effort.fresh
        return carry, (end.point._replace(prediction=None, dual=None), target)

    first = jax.tree.map(lambda x: x[0], tasks)
    if len(tasks.due) > 1:
        blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: pose(first)[1]))
        last, ends = jax.lax.scan(visit, (method, blank, blank.x, jnp.bool_(False)), tasks)
        return jax.vmap(lambda end, target: report(columns, end, target))(*ends), last[0]

    problem, start = pose(first)
    now, guess = _begun(method, start), problem.columns.penalty.into_domain(start.x)
    if opener is not None:
        now, _ = _descend(problem, _begun(opener, start), guess, first, effort)
        now = now._replace(method=method, steps=jnp.minimum(now.steps, 1))
    end, target = _descend(problem, now, guess, first, effort)
    return jax.tree.map(lambda x: x[None], report(columns, end.point, target)), end.method


def report(columns: Columns, point: Point, target: Array) -> Progress:
    """Leave the working set. The prediction is recomputed, since updating it lets it drift."""
    x, gradient = columns.extend(point.x), columns.put(point.gradient)
    outcome = point.gap <= target, jnp.bool_(False)
    return Progress(x, columns.apply(point.x), gradient, point.level, target, *outcome)


def _extrapolated(columns: Columns, x: Array, trend: Array) -> Array:
    """The last move along the path once more, but not across zero."""
    stops = columns.penalty.kinked & columns.penalty.turns(x, x + trend)
    return columns.penalty.into_domain(jnp.where(stops, 0, x + trend))


def _begun(method: Method, start: Point) -> _Descent:
    return _Descent(method, start, jnp.full_like(start.gap, jnp.inf), jnp.int32(0))


def _descend(
    problem: Subproblem, start: _Descent, guess: Array, task: Task, effort: Effort
) -> tuple[_Descent, Array]:
    """Try the `guess`, and then the method's steps. Also returns the gap that they aimed for."""
    outside = problem.columns.penalty.violation(start.point.x) > 0

    def target(now: _Descent) -> Array:
        fine = jnp.minimum(task.tol * jnp.maximum(now.point.scale, task.least_scale), now.ceiling)
        return jnp.maximum(fine, jnp.where(now.steps < effort.cheap_steps, 0, effort.coarse))

    def going(now: _Descent) -> Array:
        wanted = (now.point.gap > target(now)) & ~now.method.gives_up(now.steps)
        return task.due & (wanted | (now.steps == 0))

    def iterate(now: _Descent) -> _Descent:
        begun = now.steps > 0
        method, x = now.method.propose(problem, now.point, begun)
        trial = problem.trial(now.point, jnp.where(begun, x, guess))
        reviewed, accepted = method.review(problem, now.point, trial, begun)
        accepted = jnp.where(begun, accepted, (trial.change <= 0) | outside)
        point = select(accepted, trial.point, now.point)
        # A repeated step must gain something: the certificate may be stricter than the estimate.
        ceiling = jnp.where(begun | effort.fresh, now.ceiling, point.gap / 10)
        return _Descent(reviewed, point, ceiling, now.steps + 1)

    end = jax.lax.while_loop(going, iterate, start)
    return end, jnp.maximum(target(end), effort.coarse)
