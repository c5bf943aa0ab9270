"""The parts of a step: linearise the conditions, move, and judge whether a barrier is needed."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .....core.control_flow import select
from .....numerics.algebra import inner, total
from ...certificate import examine
from ...game import Both, ZeroSumGame, reduced_cost
from .moves import along_curve, inside_barrier
from .newton import newton_solver

# In units of half the spread of the payoffs. A smaller one fails on some games, and a larger one
# costs steps.
_FIRST_SLACK = 0.2
_KNEE = 2  # Times the temperature, in the same units.
_GRACE = 4  # Steps without the barrier, after which each must halve the residual.


class PathState(NamedTuple):
    """An interior point with its costs."""

    strategies: Both
    costs: Both
    slacks: Both
    barrier: Array  # Whether the slacks are in use.
    residual: Array  # Of the optimality conditions before the last step.
    steps: Array
    start: Both | None  # A warm start, which stands as the answer until a step is taken.
    scale: Array
    tol: Array
    yardstick: Array  # The scale of the gap, kept so that it is worked out once.


class Linearised(NamedTuple):
    """The optimality conditions about a state, with their matrix factored."""

    game: ZeroSumGame
    state: PathState
    slacks: Both
    marginal: Both
    solve: Callable[[Both], Both]

    @classmethod
    def at(cls, game: ZeroSumGame, state: PathState, slacks: Both) -> "Linearised":
        """With these slacks in place of the state's."""
        p, heat = state.strategies, game.temperatures
        marginal = game.each(reduced_cost, p, state.costs, heat)
        # A proximal term limits the weights, by which the solve multiplies its own rounding. It
        # leaves the equilibrium as it is, and lets float32 reach one that is ill-conditioned.
        size = jnp.minimum(state.scale, state.yardstick)
        pull = size * jnp.finfo(size.dtype).eps ** 0.5 / 3
        weights = game.masked(game.each(lambda p, s, t: p / (s + t + pull * p), p, slacks, heat))
        return cls(game, state, slacks, marginal, newton_solver(game, weights))

    def along_curve(self) -> Both:
        """The strategies after a step without the barrier."""
        game, state = self.game, self.state
        knees = game.each(lambda t: jnp.minimum(_KNEE * t / state.scale, 1), game.temperatures)
        return game.each(along_curve, state.strategies, self._growth(self.marginal), knees)

    def inside_barrier(self) -> tuple[Both, Both]:
        """The strategies and slacks after a step with it."""
        game, state = self.game, self.state

        def growth_for(slacks: Both) -> Both:
            return self._growth(game.each(jnp.subtract, self.marginal, slacks))

        # Going far below the rounding of the costs gains nothing and ruins the linear system.
        floor = jnp.finfo(state.scale.dtype).eps * state.scale / 16
        return inside_barrier(game, state.strategies, self.slacks, growth_for, floor)

    def judged(self) -> PathState:
        """The state with its residual, and with the barrier if that has fallen too slowly."""
        state, marginal = self.state, self.marginal
        residual = inner(self.game.each(jnp.multiply, state.strategies, marginal), marginal)
        failing = (state.steps >= _GRACE) & ~(residual < state.residual / 2)
        return state._replace(barrier=state.barrier | failing, residual=residual)

    def _growth(self, errors: Both) -> Both:
        """The relative change of the strategies that cancels these errors."""
        game = self.game
        return game.masked(game.each(jnp.divide, self.solve(errors), self.state.strategies))


def moved(game: ZeroSumGame, state: PathState, p: Both, slacks: Both) -> PathState:
    """The state after a step to p, unless that has overflowed."""
    p = game.each(lambda p: p / jnp.sum(p), p)
    p = select(jnp.isfinite(total(p)), p, state.strategies)
    costs = game.joined(game.costs(p))
    return state._replace(strategies=p, costs=costs, slacks=slacks, steps=state.steps + 1)


def centred(game: ZeroSumGame, start: Both | None, scale: Array) -> tuple[Both, Both]:
    """Strategies and slacks with room for a Newton step: the larger the gap, the more uniform."""
    uniform = game.uniform()
    p, share = uniform, jnp.ones_like(scale)
    if start is not None:
        gap = examine(game, start, game.costs(start)).certificate.gap
        share = jnp.clip(jnp.sqrt(gap / scale), jnp.finfo(scale.dtype).eps ** 0.25, 1)
        p = game.each(lambda p, u: p + share * (u - p), start, uniform)
    return p, game.masked(game.each(lambda p, u: _FIRST_SLACK * scale * share * u / p, p, uniform))
