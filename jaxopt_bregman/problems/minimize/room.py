"""Leaving room for a proof where g grows only linearly, as a norm does, or is a cone.

The gap is finite only if −∇f(x) lies in the domain of g*. At the solution it lies on the edge, and
any error may take it outside. So the solvers minimise

    f(x) + (1 − δ)·g(x) − ⟨τ, x⟩,

with τ along the directions in which the domain of g has no end. That puts −∇f(x) inside, at a cost
to the gap of δ·g(x) + ⟨τ, x − its bounds⟩. Each of the two is given a share of the tolerance.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...convex.extent import extents
from ...numerics.algebra import inner, ratio
from .objective import Objective, Tangent

_SHARE = 0.3
_MOST = 10  # δ is at most so many times the tolerance, to keep its bias in x small.


class Room(NamedTuple):
    """1 − δ and τ."""

    weight: Array | float = 1.0
    tilt: Array | float = 0.0

    def prox(self, objective: Objective, x: Array, gradient: Array, steps: Array) -> Array:
        """A proximal gradient step."""
        return objective.prox(x - steps * (gradient - self.tilt), self.weight * steps)


class Horizon(NamedTuple):
    """What g does far away.

    Attributes:
        free: The entries that it neither bounds nor penalises. With any, no room would help.
        rays: 1 or −1 where an entry may grow or fall for ever at no cost, and otherwise 0.
        ends: The bound from which such a ray starts.
        shrinks: Whether δ helps.
    """

    free: Array
    rays: Array
    ends: Array
    shrinks: Array

    @classmethod
    def of(cls, objective: Objective) -> "Horizon | None":
        """None if g is known to need no room."""
        if extents(objective.g).conjugate.is_whole:
            return None
        far = float(jnp.finfo(objective.like.dtype).max) ** 0.25
        probes = far * jnp.stack([jnp.ones_like(objective.like), -jnp.ones_like(objective.like)])
        high, low = jax.lax.map(lambda x: objective.penalty.prox(x, far**3), probes)
        up, down = high >= far / 2, low <= -far / 2
        conjugates = jax.vmap(objective.conjugate)(jnp.vstack([0 * probes[:1], probes]))
        helps = ~jnp.any(up & down) & (objective.modulus == 0)
        rays = jnp.where(helps, up.astype(high.dtype) - down.astype(high.dtype), 0)
        shrinks = helps & jnp.isfinite(conjugates[0]) & jnp.any(jnp.isinf(conjugates[1:]))
        return cls(up & down, rays, jnp.where(up, low, high), shrinks)


def room_at(
    objective: Objective,
    horizon: Horizon | None,
    at: Tangent,
    steps: Array,
    tol: Array,
    doubt: Array | None = None,
) -> Room:
    """For a point near the solution, where the inverse of f's curvature is about `steps`.

    If the rounding of each entry of the gradient is known as `doubt`, it gets room for that too.
    """
    if horizon is None:
        return Room()
    penalty = objective.penalty.value(at.x)
    allowed = _SHARE * tol * jnp.abs(at.value + penalty)
    allowed = jnp.where(jnp.isfinite(allowed), allowed, 0)
    shrinkage = jnp.minimum(ratio(allowed, jnp.abs(penalty)), jnp.minimum(_MOST * tol, 0.1))
    rays = horizon.rays * jax.lax.rsqrt(steps)
    reach = inner(rays, jnp.where(horizon.rays == 0, 0, at.x - horizon.ends))
    # The tilt itself moves x, which must not cost more than it is allowed either.
    size = jnp.minimum(ratio(allowed, reach), jnp.sqrt(allowed / at.x.size) / _MOST)
    tilt = size * rays
    if doubt is not None:
        outwards = jnp.where(horizon.shrinks & (horizon.rays == 0), jnp.sign(at.x), horizon.rays)
        affordable = inner(doubt, jnp.abs(at.x)) <= allowed
        tilt += jnp.where(affordable, outwards * doubt, 0)
    return Room(1 - jnp.where(horizon.shrinks, shrinkage, 0), tilt)
