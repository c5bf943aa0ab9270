"""Proximal gradient with spectral steps, in the metric of the Hessian's diagonal.

    x₊ = prox(x − t·∇loss(x)/diag, t/diag)

The step t alternates between the two quotients of Barzilai and Borwein (1988) by the ABBmin rule
of Frassoldati, Zanni and Zanghirati (2008). A step is kept if the objective stays below its recent
maximum. One iteration costs two products with the working set.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...core.control_flow import select
from ...numerics.algebra import inner, ratio
from .subproblem import Point, Subproblem

_OBJECTIVE_MEMORY = 10
_SHORT_STEP_MEMORY = 3
_BACKTRACK = 0.25


class _State(NamedTuple):
    point: Point
    step: Array
    short_steps: Array
    switch_ratio: Array
    headroom: Array  # Recent objective values, less the current one.
    iterations: Array


def spectral_descent(
    problem: Subproblem, start: Point, keep_going: Callable[[Point, Array], Array]
) -> Point:
    """Iterate while `keep_going(point, iterations)`."""
    columns, penalty = problem.columns, problem.columns.penalty
    metric = ratio(1, columns.inverse_curvature)

    def iterate(state: _State) -> _State:
        old = state.point
        reach = state.step * columns.inverse_curvature
        x = penalty.prox(old.x - reach * old.gradient, reach)
        move = x - old.x
        shift = columns.apply(move)
        new = problem.point(x, old.prediction + shift)
        # Summing the small terms keeps the test meaningful long after the objective has settled.
        change = inner(old.gradient, move) + penalty.change(old.x, x)
        change += problem.loss.divergence(old.prediction, shift)
        length = inner(metric * move, move)

        turn = jnp.where(move != 0, new.gradient - old.gradient, 0)
        long = ratio(length, inner(move, turn), state.step)
        short = ratio(inner(move, turn), inner(turn, turn * columns.inverse_curvature), state.step)
        short_steps = _push(state.short_steps, jnp.where(short > 0, short, state.step))
        go_short = short < state.switch_ratio * long
        accepted = _State(
            point=new,
            step=jnp.where(go_short, jnp.min(short_steps), long),
            short_steps=short_steps,
            switch_ratio=state.switch_ratio * jnp.where(go_short, 0.9, 1.1),
            headroom=_push(state.headroom - change, jnp.zeros_like(change)),
            iterations=state.iterations + 1,
        )
        rejected = state._replace(step=_BACKTRACK * state.step, iterations=state.iterations + 1)
        descends = change <= jnp.max(state.headroom) - 1e-4 * length / state.step
        return select(descends, accepted, rejected)

    half = jnp.full_like(start.gap, 0.5)
    state = _State(
        point=start,
        step=half,
        short_steps=jnp.full(_SHORT_STEP_MEMORY, half * jnp.inf),
        switch_ratio=half,
        headroom=jnp.zeros(_OBJECTIVE_MEMORY, half.dtype),
        iterations=jnp.int32(0),
    )
    return jax.lax.while_loop(lambda s: keep_going(s.point, s.iterations), iterate, state).point


def _push(memory: Array, newest: Array) -> Array:
    return jnp.append(memory[1:], newest)
