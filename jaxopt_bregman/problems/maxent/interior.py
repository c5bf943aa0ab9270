"""A duality gap under `l1` from a distribution that lies just inside the constraints.

Newton steps move the weights' distribution p to a q whose residual r = targets − moments of q has
|r| <= l1 − margin. Rounding then leaves |r| <= l1, and the error of the value is at most

    KL(q ‖ p) + Σ (l1·|w| − r·w).

Nothing is left to price, so the steps need only a damped factorisation, however dependent the
features are. The margin adds about ⟨margin, |w|⟩ to the gap, and needs an `l1` far above rounding.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...convex.geometry import known_relative_entropy
from ...convex.losses import LossHessian
from ...numerics.algebra import count, dot, inner, ratio
from ...solvers.working_set.columns import Columns, on_columns
from ...solvers.working_set.correction import damped_solver
from ...solvers.working_set.linear_model import Fit, pad
from ...solvers.working_set.sizes import gram_limit, solve_sizes
from .model import GibbsModel

_MAX_STEPS = 6


class _Candidate(NamedTuple):
    q: Array
    residual: Array
    margin: Array  # Of the next step, in roundings of a moment. It doubles with each step.


def interior_gap(model: GibbsModel, fit: Fit, rounding: Array) -> Array:
    """For a model without a ridge. It is infinite if no such distribution is found.

    As in the whole certificate, p itself will do if it is optimal to the `rounding` of each moment.
    """
    w, l1, eps = fit.x[:-1], model.penalty.l1, jnp.finfo(fit.x.dtype).eps
    sizes = jnp.abs(model.targets) + model.column_sizes()
    # A weight holds its residual on the bound, unless it is small beside the slack.
    hold = ratio(w, jnp.max(ratio(jnp.abs(w), sizes)))
    covariance = dataclasses.replace(model, penalty=dataclasses.replace(model.penalty, l2=0.0))
    affordable = max(len(model.matrix), gram_limit(model))

    slope = jnp.clip(hold - fit.gradient, -l1, l1)
    miss = jnp.abs(fit.gradient + slope)
    settled = jnp.all(miss <= rounding)

    def aim(now: _Candidate) -> tuple[Array, Array]:
        """The features to move, and by how much their residual is too large."""
        limit, pushed = jnp.maximum(l1 - now.margin * eps * sizes, 0), now.residual + hold
        return jnp.abs(pushed) > limit, now.residual - jnp.clip(pushed, -limit, limit)

    def is_inside(now: _Candidate) -> Array:
        return settled | jnp.all(jnp.abs(now.residual) <= l1)

    def going(now: _Candidate) -> Array:
        steps_left = now.margin < 2**_MAX_STEPS
        return ~is_inside(now) & steps_left & (count(aim(now)[0]) <= affordable)

    def step(old: _Candidate) -> _Candidate:
        (moved, excess), curvature = aim(old), LossHessian(old.q)

        def shift(columns: Columns) -> Array:
            solve = damped_solver(covariance, columns, curvature)
            return columns.apply(solve(columns.restrict_gradient(pad(excess))))

        change = on_columns(covariance, moved, curvature, solve_sizes(model), shift)
        change = jnp.maximum(change, -1)
        surplus = inner(old.q, change)
        move = old.q * jnp.maximum((change - surplus) / (1 + surplus), -1)
        # The moments of the move are far more accurate than those of the new distribution.
        return _Candidate(old.q + move, old.residual - dot(move, model.matrix), 2 * old.margin)

    start = _Candidate(fit.dual, -fit.gradient, jnp.ones((), w.dtype))
    end = jax.lax.while_loop(going, step, start)
    gap = jnp.sum(known_relative_entropy(end.q, fit.dual, jnp.log(ratio(end.q, fit.dual, 1))))
    earned = jnp.where(settled, slope * w - miss * jnp.abs(w), end.residual * w)
    gap += jnp.sum(l1 * jnp.abs(w) - earned)
    return jnp.where(is_inside(end), gap, jnp.inf)
