"""Damped Newton steps on the multipliers of a projection.

    δ ← the step that makes the linearised constraints hold
    y ← y + t·δ, with t close to the best length

The search needs no product with A, since Aᵀy moves along Aᵀδ. The damping, as in the method of
Levenberg and Marquardt, rises after a short step and falls after a full one.
"""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ..convex.algebra import inner, ratio
from ..convex.projection.certificate import judge
from ..convex.projection.model import HasProjection, Point, Projection
from ..convex.projection.newton import Curvature, least_damping, newton_step
from ..convex.projection.start import starting_multipliers
from ..convex.roots import bracket_root
from ..core.batching import select, when
from ..core.problem import Finding
from ..core.solver import Solver

_LONGEST = 32.0
# A length is accepted once it has used up between 75% and 102% of the initial slope.
_AIM, _WINDOW = -0.134, 0.154


class _State(NamedTuple):
    point: Point
    curvature: Curvature
    move: Array
    damping: Array
    tol: Array


class DualNewton(Solver):
    """Newton's method on the multipliers of a Bregman projection.

    A step factors one matrix with a row per constraint, or uses conjugate gradients if there are
    more than 1024 constraints or they are the margins of a table.
    """

    requires: ClassVar[type] = HasProjection
    default_max_steps: ClassVar[int] = 300
    patience: ClassVar[int] = 8

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        model = problem.projection()
        point = model.at(starting_multipliers(problem, model, params))
        damping = jnp.asarray(least_damping(problem.dtype), problem.dtype)
        tol = jnp.asarray(problem.default_tol if tol is None else tol, problem.dtype)
        return _State(point, Curvature.at(model, point.x), jnp.zeros_like(point.y), damping, tol)

    def step(self, problem: Any, state: _State) -> _State:
        model, old = problem.projection(), state.point
        accuracy = jnp.clip(jnp.sqrt(model.violation(old.activity, old.scale)), 1e-4, 0.1)
        delta = newton_step(model, state.curvature, old.y, old.activity, state.damping, accuracy)
        length = _search(model, old, state.curvature, delta)
        point = model.at(old.y + length * delta)
        sound = jnp.isfinite(point.value)
        point = select(sound, point, old)
        # A point that is feasible to rounding is certified without it, and needs no further step.
        needed = model.violation(point.activity, point.scale) > model.rounding
        needed |= model.duality_gap(point) > model.rounding * jnp.maximum(1, point.value)
        curvature = when(needed, lambda: Curvature.at(model, point.x), state.curvature)
        factor = jnp.where(sound & (length > 0.2), 1 / 30, jnp.clip(0.3 / length, 4, 1e4))
        damping = jnp.clip(state.damping * factor, least_damping(problem.dtype), 1)
        return _State(point, curvature, delta, damping, state.tol)

    def params(self, problem: Any, state: _State) -> PyTree:
        return problem.pack(state.point.x, state.point.y)

    def propose(self, problem: Any, state: _State) -> tuple[PyTree, Finding]:
        finding, y = judge(
            problem.projection(),
            state.point,
            curvature=state.curvature,
            drift=state.move,
            tol=state.tol,
        )
        return problem.pack(state.point.x, y), finding


def _search(model: Projection, point: Point, curvature: Curvature, delta: Array) -> Array:
    """About the t at which the dual stops rising along δ."""
    objective, y, info = model.objective, point.y, jnp.finfo(delta.dtype)
    s, ds = model.rows.adjoint(y), model.rows.adjoint(delta)
    # The dual's rise over the whole step, but for its curvature. Near the answer it drowns in
    # rounding, and the model's own value takes over.
    here, there = (model.bound(v, point.activity) - point.activity for v in (y, y + delta))
    rise = inner(delta, there) + inner(y, there - here)
    rise -= model.rounding * inner(jnp.abs(delta), point.scale)
    rise = jnp.maximum(rise, inner(curvature.flexibility * ds, ds))

    def used(t: Array) -> tuple[Array, Array]:
        # In the logarithm, Newton's method copes with an exponential overshoot.
        x = objective.point(s + t * ds)
        spent = jnp.maximum(inner(ds, x - point.x), 0)
        bend = inner(jnp.where(objective.is_free(x), objective.flexibility(x), 0) * ds, ds)
        return jnp.nan_to_num(jnp.log(spent / rise) - _AIM, nan=info.max), bend / spent

    # Beyond the full step, no multiplier of an inequality may pass through zero.
    falling = (model.lower < model.upper) & (y * delta < 0)
    longest = jnp.clip(jnp.min(jnp.where(falling, ratio(abs(y), abs(delta)), jnp.inf)), 1, _LONGEST)
    one = jnp.ones_like(rise)
    found = bracket_root(used, one * info.eps**4, longest, one, _WINDOW, skip=~(rise > 0))
    return jnp.where(found.found, found.x, found.lower)
