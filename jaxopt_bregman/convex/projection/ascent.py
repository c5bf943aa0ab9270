"""One damped Newton step on the dual of a projection.

    δ ← the step that makes the linearised constraints hold
    y ← y + t·δ, with t close to the best length

The search needs no product with A, since Aᵀy moves along Aᵀδ.
"""

import jax.numpy as jnp
from jax import Array

from ...core.batching import select
from ..algebra import inner, ratio
from ..roots import bracket_root
from .model import Point, Projection
from .newton import Curvature, newton_step

_LONGEST = 32.0
# The centre and half-width, in the logarithm, of the share of the initial slope that an accepted
# length has used up. The loose window is from 75% to 102%.
_LOOSE, _EXACT = (-0.134, 0.154), (0.0, 1e-3)


def ascend(model: Projection, point: Point, curvature: Curvature) -> tuple[Point, Array]:
    """The next point, and δ."""
    accuracy = jnp.clip(jnp.sqrt(model.violation(point.activity, point.scale)), 1e-4, 0.1)
    delta = newton_step(model, curvature, point.y, point.activity, accuracy)
    new = model.at(point.y + _search(model, point, curvature, delta) * delta)
    return select(jnp.isfinite(new.value), new, point), delta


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

    # With entries at their bounds the model can be blind in some directions. An exact search then
    # ends where another entry has come free, as in the dual simplex method.
    kinked = jnp.any(curvature.units != curvature.diagonal)
    aim, window = jnp.where(kinked, *(jnp.array(pair, rise.dtype) for pair in (_EXACT, _LOOSE)))

    def used(t: Array) -> tuple[Array, Array]:
        # In the logarithm, Newton's method copes with an exponential overshoot.
        x = objective.point(s + t * ds)
        spent = jnp.maximum(inner(ds, x - point.x), 0)
        bend = inner(jnp.where(objective.is_free(x), objective.flexibility(x), 0) * ds, ds)
        return jnp.nan_to_num(jnp.log(spent / rise) - aim, nan=info.max), bend / spent

    # Beyond the full step, no multiplier of an inequality may pass through zero.
    falling = (model.lower < model.upper) & (y * delta < 0)
    longest = jnp.clip(jnp.min(jnp.where(falling, ratio(abs(y), abs(delta)), jnp.inf)), 1, _LONGEST)
    one = jnp.ones_like(rise)
    found = bracket_root(used, one * info.eps**4, longest, one, window, skip=~(rise > 0))
    return jnp.where(found.found, found.x, found.lower)
