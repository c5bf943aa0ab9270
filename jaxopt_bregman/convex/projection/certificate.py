"""Bounds on the optimum of a projection, and proofs that it has no feasible point.

The multipliers give a lower bound by weak duality. An upper bound needs a feasible point, and dual
methods reach one only in the limit. So x is moved by flexibility·Aᵀδ, for a Newton step δ. The
constraints respond to that exactly linearly, and then hold to rounding, unless the move leaves the
box. If they cannot hold, the repeated steps δ turn into a separating direction.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...core.batching import when
from ...core.problem import Finding
from ..algebra import dot, inner, ratio
from .model import Point, Projection
from .newton import Curvature, newton_step

_MAX_CORRECTIONS = 12
_NEAR = 1e-2  # If the box has undone more than this of a correction, more of them will not help.
_FLAT = 1e-2
_SMALL = 2**14  # With so few unknowns, a correction is cheap even by conjugate gradients.
_NEGLIGIBLE = 64  # A separating direction may change the entries of A by this many roundings.


class Verdict(NamedTuple):
    """A finding, and the multipliers to return: a separating direction if one was found."""

    finding: Finding
    y: Array


def judge(
    model: Projection,
    point: Point,
    *,
    curvature: Curvature | None = None,
    drift: Array | None = None,
    tol: Array | float = jnp.inf,
) -> Verdict:
    """Certify a point.

    Args:
        model: The problem.
        point: The answer.
        curvature: That at the point, if the solver has it anyway.
        drift: The solver's last move, which is tried as a separating direction.
        tol: A costly correction is made only if it could bring the run within this tolerance.
    """
    violation, rounding = model.violation(point.activity, point.scale), model.rounding
    below = jnp.minimum(model.duality_gap(point), point.value)  # No divergence is negative.
    owed = inner(jnp.abs(point.y), jnp.abs(model.miss(point.activity)))
    above = jnp.where(violation <= rounding, owed, model.excess(point))

    small = _is_small(point)
    cheap = small or (curvature is not None and curvature.gram is not None)
    decisive = violation <= jnp.maximum(tol, _NEGLIGIBLE * rounding)
    decisive &= above > tol * jnp.maximum(1, point.value)
    never, steps = jnp.full_like(above, jnp.inf), jnp.zeros((2, len(point.y)), above.dtype)
    rise, steps, scale = when(
        (violation > rounding) & (cheap | decisive | jnp.isinf(tol)),
        lambda: _rise(model, point, curvature or Curvature.at(model, point.x)),
        (never, steps, point.scale),
    )
    tried = jnp.stack([model.suspect(point), *steps, point.y, *([] if drift is None else [drift])])
    doubtful = (violation > rounding) & jnp.isinf(rise)
    wanted = jnp.broadcast_to(doubtful, len(tried))
    if curvature is not None and curvature.gram is not None and not small:
        # A test is two passes over A. The dual is flat along a direction that is worth them.
        bend = jnp.sum(dot(tried, curvature.gram) * tried, axis=1)
        wanted &= (bend <= _FLAT * dot(tried**2, curvature.units)).at[0].set(True)
    directions, proven = jax.lax.map(
        lambda d: _separates(model, d[0], d[1], scale), (tried, wanted)
    )
    infeasible = jnp.any(proven)

    gap = jnp.maximum(below, jnp.fmin(above, rise))
    # Each row is known to a rounding, which the multiplier turns into value.
    gap = jnp.maximum(gap, 2 * jnp.finfo(gap.dtype).eps * jnp.linalg.norm(point.y * point.scale))
    # A NaN or an infinity anywhere in the matrix reaches the activity, and must not be lost.
    gap = jnp.where(jnp.all(jnp.isfinite(point.activity)), gap, jnp.nan)
    gap = jnp.where(infeasible, jnp.inf, gap)
    finding = Finding.of(point.value, gap, violation, infeasible=infeasible)
    return Verdict(finding, jnp.where(infeasible, directions[jnp.argmax(proven)], point.y))


class _Witness(NamedTuple):
    x: Array
    y: Array
    activity: Array
    steps: Array  # The second step and the last.
    violation: Array
    promising: Array
    corrections: Array


def _is_small(point: Point) -> bool:
    return point.x.size <= _SMALL and len(point.y) ** 2 <= 64 * _SMALL


def corrected(model: Projection, point: Point, curvature: Curvature) -> _Witness:
    """Move a point towards the constraints, until they hold or it stops helping."""
    objective, dtype, small = model.objective, point.x.dtype, _is_small(point)

    def correct(old: _Witness) -> _Witness:
        # The first move may leave the box. What it fails to remove is then a contradiction
        # between the rows themselves, and the second step points along it.
        local = curvature
        if small:  # It is cheap to leave out the entries that have run into a bound.
            free = objective.is_free(old.x) | (old.corrections < 2)
            local = Curvature.of(model.rows, curvature.flexibility, free)
            local = local._replace(units=curvature.units)
        step = newton_step(model, local, old.y, old.activity)
        moved = old.x + local.flexibility * model.rows.adjoint(step)
        x = jnp.where(old.corrections == 0, moved, objective.clip(moved))
        activity, clipped = model.rows.apply(x), jnp.any(moved != objective.clip(moved))
        violation = model.violation(activity, point.scale)
        violation = jnp.where(clipped & (old.corrections == 0), jnp.inf, violation)
        falling = violation < jnp.minimum(old.violation, _NEAR) / 2
        promising = falling | (old.corrections == 0) | (clipped & small)
        steps = jnp.stack([jnp.where(old.corrections == 1, step, old.steps[0]), step])
        return _Witness(x, old.y + step, activity, steps, violation, promising, old.corrections + 1)

    def helps(w: _Witness) -> Array:
        return (w.violation > model.rounding / 2) & w.promising & (w.corrections < _MAX_CORRECTIONS)

    never, steps = jnp.full_like(point.value, jnp.inf), jnp.zeros((2, len(point.y)), dtype)
    start = _Witness(point.x, point.y, point.activity, steps, never, jnp.bool_(True), jnp.int32(0))
    return jax.lax.while_loop(helps, correct, start)


def _rise(model: Projection, point: Point, curvature: Curvature) -> tuple[Array, Array, Array]:
    """How far a feasible point's value is above that of `point`; some steps; a row scale."""
    end = corrected(model, point, curvature)
    # The witness can be far larger or smaller than the point, and must pass on both scales.
    activity, scale = model.measure(model.objective.clip(end.x))
    feasible = jnp.maximum(end.violation, model.violation(activity, scale)) <= model.rounding
    owed = inner(jnp.abs(end.y), jnp.abs(model.miss(activity)))
    never = jnp.full_like(owed, jnp.inf)
    value = when(feasible, lambda: jnp.sum(model.objective.terms(end.x)), never)
    return (
        jnp.where(feasible, value - point.value + owed, never),
        end.steps,
        jnp.fmax(scale, point.scale),
    )


def _separates(
    model: Projection, direction: Array, wanted: Array, scale: Array
) -> tuple[Array, Array]:
    """The direction, cleaned, and whether direction·Ax is too small for every x in the box."""
    size = jnp.abs(direction) * jnp.where(scale > 0, scale, 1)
    usable = jnp.isfinite(model.bound(direction))
    usable &= size > jnp.finfo(size.dtype).eps ** 0.6 * jnp.max(size)
    direction = jnp.where(usable, ratio(direction, jnp.max(jnp.abs(direction))), 0)

    def test() -> Array:
        reach, change = model.reach(direction)
        margin = (model.rounding / 2 + 4 * change) * inner(jnp.abs(direction), scale)
        shortfall = inner(direction, model.bound(direction)) - reach
        return (change <= _NEGLIGIBLE * model.rounding) & (shortfall > margin)

    return direction, when(wanted & jnp.any(usable), test, jnp.bool_(False))
