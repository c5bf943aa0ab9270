"""Minimising a quadratic plus a group lasso penalty, where a `Tableau` would serve for a lasso.

The method is FISTA (Beck and Teboulle, 2009) in the metric of the Hessian's diagonal, restarted
where the momentum points uphill (O'Donoghue and Candès, 2015). Where the Hessian is too
ill-conditioned for that, Newton's method on a barrier takes over.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...convex.group_net import GroupNet
from ...core.control_flow import select, when
from ...numerics.algebra import dot, ratio, sums
from .group_barrier import barrier_minimiser

_REDUCTION = 1e-5  # Of the squared residual. The next quasi-Newton step goes on from there.
_STEPS = 40  # Plus one for each entry: so many cost about as much as the barrier method.
_ROUNDINGS = 4


class _Momentum(NamedTuple):
    x: Array
    slope: Array  # Of the quadratic.
    ahead: Array  # Where the next step starts.
    slope_ahead: Array
    lipschitz: Array
    streak: Array  # Steps since the last restart.
    goal: Array
    going: Array
    steps: Array


class GroupQuadratic(NamedTuple):
    """A Hessian, and the most curvature that steps have met in it, relative to its diagonal."""

    hessian: Array
    lipschitz: Array

    @classmethod
    def of(cls, hessian: Array, ridge: Array, damping: float) -> "GroupQuadratic":
        """For the Hessian plus a diagonal `ridge`, with the diagonal raised by a share."""
        raised = ridge + damping * (jnp.diagonal(hessian) + ridge)
        return cls(hessian + jnp.diag(raised), jnp.ones((), hessian.dtype))

    def corrected(self, weights: Array, vectors: Array, count: Array) -> "GroupQuadratic":
        """For H + Σ weight·v·vᵀ over the first `count` vectors."""

        def correct(k: Array, hessian: Array) -> Array:
            return hessian + jnp.outer(weights[k] * vectors[k], vectors[k])

        return self._replace(hessian=jax.lax.fori_loop(jnp.int32(0), count, correct, self.hessian))

    def minimised(
        self, x: Array, slope: Array, penalty: GroupNet, damping: float, wanted: Array
    ) -> tuple["GroupQuadratic", Array, Array]:
        """As `Tableau.minimised`."""
        penalty = dataclasses.replace(penalty, l2=0.0)
        end = self._accelerated(x, slope, penalty, wanted)

        def by_newton() -> tuple[Array, Array]:
            new = barrier_minimiser(self.hessian, end.x, end.slope, penalty, end.going)
            return new, slope + dot(self.hessian, new - x)

        return self._replace(lipschitz=end.lipschitz), *when(end.going, by_newton, end[:2])

    def _accelerated(self, x: Array, slope: Array, penalty: GroupNet, wanted: Array) -> _Momentum:
        diagonal = jnp.maximum(jnp.diagonal(self.hessian), 0)
        inverse, eps = ratio(1, diagonal), jnp.finfo(x.dtype).eps

        def step(now: _Momentum) -> _Momentum:
            reach = inverse / now.lipschitz
            new = penalty.prox(now.ahead - reach * now.slope_ahead, reach)
            move, progress = new - now.ahead, new - now.x
            turn = dot(self.hessian, move)
            length, bend, onward, size = sums(
                diagonal * move * move, move * turn, diagonal * move * progress, diagonal * new**2
            )
            residual, new_slope = now.lipschitz**2 * length, now.slope_ahead + turn
            goal = jnp.where(now.goal < 0, _REDUCTION * residual, now.goal)
            going = (residual > goal) & (length > (_ROUNDINGS * eps) ** 2 * size)
            streak = jnp.where(onward < 0, 0, now.streak)
            inertia = streak / (streak + 3)
            ahead = new + inertia * progress, new_slope + inertia * (new_slope - now.slope)
            taken = _Momentum(
                new, new_slope, *ahead, now.lipschitz, streak + 1, goal, going, now.steps
            )
            refused = now._replace(lipschitz=1.1 * ratio(bend, length))
            too_long = bend > 1.01 * now.lipschitz * length
            return select(too_long, refused, taken)._replace(steps=now.steps + 1)

        one = jnp.ones_like(self.lipschitz)
        start = _Momentum(x, slope, x, slope, self.lipschitz, 0 * one, -one, wanted, jnp.int32(0))
        return jax.lax.while_loop(lambda s: s.going & (s.steps < _STEPS + len(x)), step, start)
