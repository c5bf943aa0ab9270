"""The game between the sender, who picks the input p, and the adversary, who picks x.

For any feasible p and x, and any multiplier λ >= 0 of the budget, the capacity lies between

    I(p, x) + min over x′ of ⟨∇ₓI, x′ − x⟩    and    maxₙ (Dₙ − λ·excessₙ).
"""

import math
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ....core.certificate import Finding
from ....numerics.algebra import dot
from .adversary import Adversary
from .budget import Budget
from .params import CapacityParams


class Play(NamedTuple):
    """The choices of both players. The multiplier is that of the scaled budget."""

    p: Array
    x: Array
    multiplier: Array


class CapacityGame(eqx.Module):
    """The rules, and the certificate."""

    adversary: Adversary
    budget: Budget

    def params(self, play: Play) -> CapacityParams:
        """The problem's `params`."""
        outcome = self.adversary.outcome(play.p, play.x)
        return CapacityParams(play.p, *outcome, play.multiplier / self.budget.scale)

    def play(self, params: CapacityParams) -> Play:
        """The reverse of `params`."""
        x = self.adversary.point(params)
        return Play(params.input, x, params.multiplier * self.budget.scale)

    def feasible(self, play: Play) -> Play:
        """A feasible play nearby."""
        multiplier = jnp.where(self.budget.binds, jnp.maximum(play.multiplier, 0), 0)
        return Play(self.budget.nearest(play.p), self.adversary.region.nearest(play.x), multiplier)

    def answer(self, play: Play) -> tuple[CapacityParams, Finding]:
        """Feasible `params` near a play, and their certificate."""
        play = self.feasible(play)
        return self.params(play), self._bounds(play, 0.0)

    def examine(self, params: CapacityParams) -> Finding:
        """The certificate of the nearest feasible play. The distance to it is the infeasibility."""
        given = self.play(params)
        play, units = self.feasible(given), self.adversary.region.variables().units[:-1]
        moves = jnp.append(jnp.abs(play.x - given.x) / units, jnp.sum(jnp.abs(play.p - given.p)))
        return self._bounds(play, jnp.max(moves))

    def _bounds(self, play: Play, infeasibility: Array | float) -> Finding:
        p, x, multiplier = play
        divergences, slope = self.adversary.respond(p, x)
        value = dot(p, divergences)
        lower = value - dot(slope, x) - self.adversary.region.function.conjugate(-slope)
        gains = divergences - multiplier * self.budget.excess
        upper = jnp.minimum(
            jnp.max(jnp.where(self.budget.allowed, gains, -jnp.inf)), math.log(len(p))
        )
        # Each divergence is a difference of entropies, which can be far larger than the value.
        gap = jnp.maximum(upper - jnp.maximum(lower, 0), 8 * jnp.finfo(p.dtype).eps)
        return Finding.of(jnp.clip(value, 0, jnp.maximum(upper, 0)), gap, infeasibility)
