"""Newton's method for a quadratic plus a group lasso, whatever its conditioning.

The logarithmic barrier of the second-order cone replaces the norm ‖v‖ of each group by

    s − μ·log(μ + s),    s = √(μ² + ‖v‖²),

whose gradient is z = v/(μ + s). As in Chan, Golub and Mulet (1999), z is a variable of its own
within the unit ball, so that μ can fall quickly. At the end, the groups that are zero but for μ are
set to zero.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...convex.group_net import GroupNet
from ...numerics.algebra import dot, inner, ratio
from ...numerics.cholesky import cholesky_solver
from ...numerics.line_search import armijo, backtrack

_FIRST = 1e-3  # The first μ of all groups together, relative to the penalty and the gain in sight.
_MOST_STEPS = 80
_HALVINGS = 30


class _Iterate(NamedTuple):
    x: Array
    z: Array
    mu: Array
    going: Array
    steps: Array


def barrier_minimiser(
    hessian: Array, x: Array, slope: Array, penalty: GroupNet, wanted: Array
) -> Array:
    """For the quadratic with this `slope` at x, and a penalty without a ridge. No worse than x."""
    eps, diagonal = float(jnp.finfo(x.dtype).eps), jnp.diagonal(hessian)
    inverse, movable = ratio(1, diagonal), diagonal > 0

    def stepped(x: Array, slope: Array) -> Array:
        return penalty.prox(x - inverse * slope, inverse)

    # In this unit of the objective, μ² neither overflows nor underflows.
    unit = jnp.sum(penalty.terms(x) + diagonal * (stepped(x, slope) - x) ** 2)
    weights = jnp.where(movable, ratio(penalty.l1 * penalty.weights, unit), 0)
    members = (weights > 0).astype(x.dtype)
    shares = ratio(members, penalty.totals(members))  # They sum to one in each group.
    count, together = (
        jnp.maximum(jnp.sum(shares), 1),
        penalty.groups[:, None] == penalty.groups[None],
    )
    last = eps**1.4

    def into_ball(z: Array) -> Array:
        return z / jnp.maximum(jnp.sqrt(penalty.totals(z * z)), 1)

    def step(now: _Iterate) -> _Iterate:
        v, mu = weights * now.x, now.mu
        s = jnp.sqrt(mu**2 + penalty.totals(v * v))
        smooth = (slope + dot(hessian, now.x - x)) / unit
        gradient = smooth + weights * v / (mu + s)
        pair = jnp.where(together, jnp.outer(weights * now.z / (mu + s), weights * v / s), 0)
        bend = jnp.diag(weights**2 / (mu + s)) - (pair + pair.T) / 2
        move = -cholesky_solver(hessian / unit + bend, movable, 4 * eps)(gradient)
        promised, dv = -inner(gradient, move), weights * move
        linear, quadratic = inner(smooth, move), inner(move, dot(hessian, move)) / (2 * unit)
        radial, length = penalty.totals(jnp.stack([v * dv, dv * dv], 1)).T

        def trial(t: Array) -> tuple[Array, None]:
            moved = jnp.sqrt(mu**2 + penalty.totals((v + t * dv) ** 2))
            rise = t * (2 * radial + t * length) / (s + moved)
            barrier = inner(shares, rise - mu * jnp.log((mu + moved) / (mu + s)))
            return armijo(-(t * linear + t * t * quadratic + barrier), t * promised), None

        t, accepted, _ = backtrack(trial, jnp.ones_like(mu), _HALVINGS)
        z = into_ball((v + dv - now.z * radial / s) / (mu + s))
        centred = ~accepted | (promised <= count * mu + eps**1.25)
        return _Iterate(
            jnp.where(accepted, now.x + t * move, now.x),
            z,
            jnp.where(centred, jnp.maximum(mu * jnp.sqrt(count * mu), last), mu),
            ~(centred & (mu <= last)),
            now.steps + 1,
        )

    start = _Iterate(
        x, into_ball(ratio(-slope, unit * weights)), _FIRST / count, wanted, jnp.int32(0)
    )
    end = jax.lax.while_loop(lambda now: now.going & (now.steps < _MOST_STEPS), step, start).x
    idle = penalty.lengths(stepped(end, slope + dot(hessian, end - x))) == 0
    end = jnp.where(idle & penalty.kinked, 0, end)
    change = inner(slope + dot(hessian, end - x) / 2, end - x) + penalty.change(x, end)
    return jnp.where(change <= 4 * eps * unit, end, x)
