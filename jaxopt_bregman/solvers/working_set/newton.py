"""Proximal Newton steps, for working sets on which the cheaper methods fell short.

Each step minimises the quadratic model of the loss plus the exact penalty by an active-set method:
fix the signs, solve the linear system, drop the entries that cross zero, and once none does, admit
those whose gradient exceeds their threshold. Bounds are met and left in the same way. Its cost does
not depend on the conditioning. Nor does that of the barrier method, which serves for groups.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...convex.group_net import GroupNet
from ...convex.penalties import ElasticNet
from ...numerics.algebra import dot, inner, ratio
from ...numerics.cholesky import cholesky_solver
from ...numerics.line_search import armijo, backtrack
from .descent import Progress
from .group_barrier import barrier_minimiser
from .subproblem import Point, Subproblem

_MAX_NEWTON_STEPS = 10
_MAX_PIVOTS = 100  # The model decreases at every pivot, so stopping early is safe.
_MAX_HALVINGS = 59
_DAMPING = 16  # In roundings: enough to factor the Hessian of duplicated columns.


def newton_descent(problem: Subproblem, progress: Progress, target: Array) -> Point:
    """Take Newton steps until the estimated gap is at most `target`, or they stop helping."""
    columns, loss, penalty = problem.columns, problem.loss, problem.columns.penalty
    minimise_model: Any = _minimise_groups if isinstance(penalty, GroupNet) else _minimise_model

    def point_at(x: Array, prediction: Array) -> Point:
        return problem.rated(
            problem.predicting(problem.start(progress.level)._replace(x=x), prediction)
        )

    def iterate(carry: tuple[Point, Array, Array]) -> tuple[Point, Array, Array]:
        point, _, steps = carry
        hessian = problem.gram(point, rough=False)
        best = minimise_model(point, hessian, penalty, columns.movable)
        move = best - point.x
        shift = columns.apply(move)

        def trial(t: Array) -> tuple[Array, None]:
            promised = -t * inner(point.gradient, move) - penalty.change(
                point.x, point.x + t * move
            )
            achieved = promised - loss.divergence(point.prediction, t * shift)
            # On the ball, rounding in the norm can hide a gain this small.
            noise = jnp.finfo(t.dtype).eps * inner(jnp.abs(point.gradient), jnp.abs(point.x))
            return armijo(achieved + 4 * noise, promised), None

        t, accepted, _ = backtrack(trial, jnp.ones_like(target), _MAX_HALVINGS)
        x = jnp.where(t == 1, best, point.x + jnp.where(accepted, t * move, 0))
        return point_at(x, columns.apply(x)), accepted, steps + 1

    return jax.lax.while_loop(
        lambda c: (c[0].gap > target) & c[1] & (c[2] < _MAX_NEWTON_STEPS),
        iterate,
        (
            point_at(columns.restrict(progress.x), progress.prediction),
            jnp.bool_(True),
            jnp.int32(0),
        ),
    )[0]


def _minimise_groups(point: Point, hessian: Array, penalty: GroupNet, movable: Array) -> Array:
    ridge = jnp.where(movable, penalty.l2 * penalty.weights, 0)
    model = hessian + jnp.diag(ridge), point.x, point.gradient + ridge * point.x
    return barrier_minimiser(*model, dataclasses.replace(penalty, l2=0.0), jnp.bool_(True))


class _Pivot(NamedTuple):
    x: Array
    signs: Array  # Zero for a kinked entry that is held at zero.
    held: Array  # At a bound.
    last_optimum: Array  # The model's value at the last minimiser of a face.
    done: Array
    pivots: Array


def _minimise_model(point: Point, hessian: Array, penalty: ElasticNet, movable: Array) -> Array:
    kinked, weights, (lower, upper) = penalty.kinked, jnp.asarray(penalty.weights), penalty.limits
    # The ridge moves into the quadratic, so that only one large matrix stays alive.
    curvature = hessian + jnp.diag(penalty.l2 * weights)
    tilt = point.gradient + penalty.l2 * weights * point.x
    damping = _DAMPING * float(jnp.finfo(hessian.dtype).eps)

    def model(x: Array) -> Array:
        move, growth = x - point.x, jnp.abs(x) - jnp.abs(point.x)
        return inner(tilt + dot(curvature, move) / 2, move) + inner(penalty.l1 * weights, growth)

    def slope(x: Array) -> Array:
        return tilt + dot(curvature, x - point.x)

    def pivot(state: _Pivot) -> _Pivot:
        x, signs = state.x, state.signs
        solve = cholesky_solver(
            curvature, movable & ~state.held & (~kinked | (signs != 0)), damping
        )
        normal = weights * signs
        move, price = -solve(slope(x) + penalty.l1 * normal), jnp.zeros((), x.dtype)
        if penalty.radius is not None:
            along = solve(normal)
            price = ratio(inner(normal, x + move) - penalty.radius, inner(normal, along))
            price = jnp.maximum(price, 0)
            move -= price * along

        # If entries cross zero or a bound: either stop at the first, or go on and hold them all.
        flips = kinked & (signs * (x + move) < 0)
        crosses = flips | (x + move < lower) | (x + move > upper)
        end = jnp.clip(jnp.where(flips, 0, x + move), lower, upper)
        reach = jnp.where(crosses, jnp.abs((end - x) / move), 1)
        first = crosses & (reach <= jnp.min(reach))
        cautious = penalty.into_domain(jnp.where(first, end, x + jnp.min(reach) * move))
        bold = penalty.into_domain(end)
        go_bold = model(bold) < model(cautious)
        x, stopped = jnp.where(go_bold, bold, cautious), jnp.where(go_bold, crosses, first)
        dropped = stopped & kinked & (end == 0)
        signs, held = jnp.where(dropped, 0, signs), state.held | (stopped & ~dropped)

        optimal, value, gradient = ~jnp.any(crosses), model(x), slope(x)
        enters = jnp.abs(penalty.unblocked(gradient)) > (penalty.l1 + price) * weights
        enters &= optimal & movable & kinked & (signs == 0)
        inward = jnp.where(gradient + penalty.l1 * weights * signs > 0, x > lower, x < upper)
        leaves = optimal & held & inward
        return _Pivot(
            x=x,
            signs=jnp.where(enters, -jnp.sign(gradient), signs),
            held=held & ~leaves,
            last_optimum=jnp.where(optimal, value, state.last_optimum),
            done=optimal & ~(jnp.any(enters | leaves) & (value < state.last_optimum)),
            pivots=state.pivots + 1,
        )

    never = jnp.full_like(point.gap, jnp.inf)
    held = ((point.x <= lower) | (point.x >= upper)) & ~(kinked & (point.x == 0))
    start = _Pivot(point.x, jnp.sign(point.x), held, never, jnp.bool_(False), jnp.int32(0))
    return jax.lax.while_loop(lambda s: ~s.done & (s.pivots < _MAX_PIVOTS), pivot, start).x
