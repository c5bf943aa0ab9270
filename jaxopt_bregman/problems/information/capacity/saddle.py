"""The game as (19) of Postek and Ben-Tal: min over x and λ, max over p of I − λ·p·excess."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from ....convex.function import ConvexFunction
from ....convex.sets import Box, NegativeEntropy
from ....convex.transforms import SeparableSum
from ....core.certificate import Finding
from ....numerics.algebra import dot
from ....solvers.mirror_prox.smooth_saddle import SmoothSaddle
from .game import CapacityGame, Play
from .params import CapacityParams


class CapacitySaddle(SmoothSaddle):
    """The minimiser's point is (x, λ·spread). In that unit, steps suit λ as they suit p."""

    game: CapacityGame

    @property
    def _spread(self) -> Array:
        """The largest standard deviation of the excess under an input that spends the budget."""
        return jnp.sqrt(jnp.maximum(jnp.max(self.game.budget.excess), 1))

    def functions(self) -> tuple[ConvexFunction, ConvexFunction]:
        budget = self.game.budget
        most = jnp.where(budget.binds, math.log(len(budget.excess)) * self._spread, 0)
        inputs = NegativeEntropy(0.0, budget.allowed.astype(most.dtype))
        return SeparableSum((self.game.adversary.region.function, Box(0.0, most))), inputs

    def gradients(self, x: tuple[Array, Array], y: Array) -> tuple[Any, Array]:
        excess = self.game.budget.excess / self._spread
        divergences, slope = self.game.adversary.respond(y, x[0])
        return (slope, -dot(y, excess)), divergences - x[1] * excess

    def start(self, params: CapacityParams | None) -> tuple[Any, Array]:
        game = self.game
        play = Play(game.budget.centre(), game.adversary.centre()[0], 0 * self._spread)
        if params is not None:
            # A trace of the cold start keeps a mirror step from being stuck on the boundary.
            trace, warm = 4 * jnp.finfo(play.p.dtype).eps, game.feasible(game.play(params))
            play = Play(*(a + trace * (b - a) for a, b in zip(warm, play, strict=True)))
        g, h = self.functions()
        return g.geometry.encode((play.x, play.multiplier * self._spread)), h.geometry.encode(
            play.p
        )

    def answer(self, x: tuple[Array, Array], y: Array) -> tuple[CapacityParams, Finding]:
        return self.game.answer(Play(y, x[0], x[1] / self._spread))
