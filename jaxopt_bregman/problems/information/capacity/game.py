"""The game between the sender, who picks the input p, and the adversary, who picks x."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ....core.certificate import Finding
from .adversary import Adversary
from .budget import Budget
from .certificate import certify_play
from .params import CapacityParams


class Play(NamedTuple):
    """The choices of both players. The multiplier is that of the scaled budget."""

    p: Array
    x: Array
    multiplier: Array


class CapacityGame(eqx.Module):
    """The sets that the two players choose from."""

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
        return self.params(play), certify_play(self.adversary, self.budget, *play, 0.0)

    def examine(self, params: CapacityParams) -> Finding:
        """The certificate of the nearest feasible play. The distance to it is the infeasibility."""
        given = self.play(params)
        play, units = self.feasible(given), self.adversary.region.variables().units[:-1]
        moves = jnp.append(jnp.abs(play.x - given.x) / units, jnp.sum(jnp.abs(play.p - given.p)))
        return certify_play(self.adversary, self.budget, *play, jnp.max(moves))
