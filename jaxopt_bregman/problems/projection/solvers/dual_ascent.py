"""Damped Newton steps on the dual of a projection.

    δ ← the step that makes the linearised constraints hold
    y ← y + t·δ, with t close to the best length

The search needs no product with A, since Aᵀy moves along Aᵀδ. Where forming the Hessian costs
many products, it serves for several steps, and learns from each by the BFGS update.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ....core.control_flow import select
from ....numerics.algebra import Real, dot, inner, ratio, sums
from ....numerics.roots import bracket_root
from ..model import Point, Projection
from ..newton import DualHessian, is_costly, newton_step

_LONGEST = 32.0
_SHORT = 2**12  # Entries.
# A costly Hessian serves for up to so many steps, and on if the answer is so close.
REUSES, _CLOSE = 24, 1e-4
# After so many steps with one Hessian, each must cut the violation to this share.
_GRACE, _GAIN = 4, 0.8
# The least and the most of the initial slope that an accepted length has used up. Where an entry
# tends to zero a full step uses 63%, and a longer one would spoil the entries that have converged.
_WINDOWS = np.log([[0.999, 1.001], [0.8, 1.02], [0.55, 1.02]])  # Exact, far away, and near.


class _Climb(NamedTuple):
    point: Point  # Its value and scale are still those of the start.
    s: Array
    delta: Array
    gram: Array | None
    violation: Array
    last_violation: Array
    steps: Array


def ascend(
    model: Projection, point: Point, curvature: DualHessian, steps: int = 1, target: Real = 0.0
) -> tuple[Point, Array]:
    """The point after so many steps, or sooner at the `target` violation; and the last δ."""
    y, delta = climbed(model, point, curvature, steps, target)
    new = model.at(y)
    return select(jnp.isfinite(new.value), new, point), delta


def climbed(
    model: Projection, point: Point, curvature: DualHessian, steps: Array | int, target: Real
) -> tuple[Array, Array]:
    """The multipliers of that point, and the last δ."""

    def climb(old: _Climb) -> _Climb:
        here, local = old.point, curvature._replace(gram=old.gram)
        accuracy = jnp.clip(jnp.sqrt(old.violation), 1e-4, 0.1)
        delta = newton_step(model, local, here.y, here.activity, accuracy)
        ds = model.rows.adjoint(delta)
        length = step_length(model, here, local, old.s, ds, delta)
        s, move = old.s + length * ds, length * delta
        x = model.objective.point(s)
        new = here._replace(x=x, y=here.y + move, activity=model.rows.apply(x))
        gram = None if old.gram is None else _bfgs(old.gram, move, new.activity - here.activity)
        violation = model.violation(new.activity, new.scale)
        return _Climb(new, s, delta, gram, violation, old.violation, old.steps + 1)

    def worthwhile(c: _Climb) -> Array:
        gaining = (c.violation < _GAIN * c.last_violation) | (c.steps < _GRACE)
        unmet = c.violation > jnp.maximum(target, 16 * model.rounding)
        return ((c.steps == 0) | (gaining & unmet)) & (c.steps < steps)

    violation, s = model.violation(point.activity, point.scale), model.rows.adjoint(point.y)
    start = _Climb(point, s, point.y, curvature.gram, violation, violation, jnp.int32(0))
    once = isinstance(steps, int) and steps == 1
    end = climb(start) if once else jax.lax.while_loop(worthwhile, climb, start)
    return end.point.y, end.delta


def is_outdated(model: Projection, old: Point, new: Point) -> Array:
    """Whether the curvature must be formed again. Any will do for the certificate."""
    before, after = (model.violation(point.activity, point.scale) for point in (old, new))
    close = jnp.abs(model.duality_gap(new)) <= _CLOSE * model.yardstick(new)
    return ~(is_costly(new) & close & (after < jnp.minimum(_CLOSE, before / 30)))


def _totals(*terms: Array) -> tuple[Array, ...]:
    """Their sums, in one kernel if they are short enough to be added in order."""
    short = terms[0].ndim == 1 and terms[0].size <= _SHORT
    return sums(*terms) if short else tuple(map(jnp.sum, terms))


def _bfgs(gram: Array, move: Array, response: Array) -> Array:
    expected = dot(gram, move)
    learnt, forgotten = (ratio(jnp.outer(v, v), inner(v, move)) for v in (response, expected))
    return jnp.where(inner(response, move) > 0, gram + learnt - forgotten, gram)


def step_length(
    model: Projection, point: Point, curvature: DualHessian, s: Array, ds: Array, delta: Array
) -> Array:
    """About the t at which the dual stops rising along δ. `s` is Aᵀy, and `ds` is Aᵀδ."""
    objective, y, info = model.objective, point.y, jnp.finfo(delta.dtype)
    # The dual's rise over the whole step, but for its curvature. Near the answer it drowns in
    # rounding, and the model's own value takes over.
    here, there = (model.bound(v, point.activity) - point.activity for v in (y, y + delta))
    rise = inner(delta, there) + inner(y, there - here)
    noise = 4 * model.rounding * inner(jnp.abs(delta), point.scale)
    rise = jnp.where(rise > noise, rise, inner(curvature.inverse_hessian * ds, ds))

    # With entries at their bounds the model can be blind in some directions. An exact search then
    # ends where another entry has come free, as in the dual simplex method.
    kinked = objective.may_kink and jnp.any(curvature.units != curvature.diagonal)
    far = model.violation(point.activity, point.scale) > 1 / 2
    least, most = jnp.asarray(_WINDOWS, rise.dtype)[jnp.where(kinked, 0, jnp.where(far, 1, 2))]
    aim, window = (least + most) / 2, (most - least) / 2

    def used(t: Array) -> tuple[Array, Array]:
        # In the logarithm, Newton's method copes with an exponential overshoot.
        x = objective.point(s + t * ds)
        rate = jnp.where(objective.is_free(x), objective.inverse_hessian(x), 0)
        spent, bend = _totals(ds * (x - point.x), rate * ds * ds)
        spent = jnp.maximum(spent, 0)
        return jnp.nan_to_num(jnp.log(spent / rise) - aim, nan=info.max), bend / spent

    # Beyond the full step, no multiplier of an inequality may pass through zero.
    falling = (model.lower < model.upper) & (y * delta < 0)
    longest = jnp.clip(jnp.min(jnp.where(falling, ratio(abs(y), abs(delta)), jnp.inf)), 1, _LONGEST)
    one = jnp.ones_like(rise)
    found = bracket_root(used, one * info.eps**4, longest, one, window, skip=~(rise > 0))
    return jnp.where(found.found, found.x, found.lower)
