"""Newton's method for a game at any temperature, zero included.

With p a player's strategy, c its costs and T its temperature, it follows the solutions of

    c + T·log p − s = constant,    Σ p = 1,    p·s = μ

as μ falls to zero, by the predictor-corrector rule of Mehrotra (1992). In a warm game the entropy
is barrier enough, so the slacks s stay at zero for as long as that works.
"""

import dataclasses
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import jax.numpy as jnp
from jax import Array
from jax.tree import map as each
from jaxtyping import PyTree

from .....core.certificate import Finding
from .....core.control_flow import select, when
from .....core.solver import Solver
from .....numerics.algebra import inner, total
from ...certificate import examine
from ...game import Pair, ZeroSumGame, log_reply, reduced_cost
from .moves import along_curve, inside_barrier
from .newton import newton_solver

# In units of half the spread of the payoffs: the temperature from which a game is warm, and the
# first slack. Smaller values of either fail on some games, and larger ones cost steps.
_WARM, _FIRST_SLACK = 0.05, 0.2
_KNEE = 2  # Times the temperature, in the same units.
_GRACE = 4  # Steps without the barrier, after which each must halve the residual.
# The answer without its unused actions is preferred unless its gap is this many times larger.
_PREFERENCE = 100


@runtime_checkable
class HasGame(Protocol):
    """A problem that is a matrix game."""

    @property
    def default_tol(self) -> float: ...

    def game(self) -> ZeroSumGame: ...

    def to_strategies(self, params: PyTree) -> Pair: ...

    def from_strategies(self, strategies: Pair, costs: Pair) -> PyTree: ...


class PathState(NamedTuple):
    """An interior point with its costs."""

    strategies: Pair
    costs: Pair
    slacks: Pair
    barrier: Array  # Whether the slacks are in use.
    residual: Array  # Of the optimality conditions before the last step.
    steps: Array
    start: Pair | None  # A warm start, which stands as the answer until a step is taken.
    scale: Array
    tol: Array
    yardstick: Array  # The scale of the gap, kept so that it is worked out once.


class PathFollowing(Solver):
    """Newton's method on the equilibrium conditions of a game, inside a barrier if it is cold.

    A step factors one matrix, with a row for each action of the player who has fewer.

    Use it for a `MatrixGame` in which one player has at most a few hundred actions, where it is the
    default. It suits batches of games, and gives many digits at any temperature.

    Cite Mehrotra (1992) for the predictor-corrector steps.
    """

    requires: ClassVar[type] = HasGame
    default_max_steps: ClassVar[int] = 100
    patience: ClassVar[int] = 10
    value_shows_progress: ClassVar[bool] = False

    def init(
        self, problem: HasGame, params: PyTree = None, *, tol: Array | float | None = None
    ) -> PathState:
        game = problem.game()
        tol = jnp.asarray(problem.default_tol if tol is None else tol, game.payoff.dtype)
        scale = game.half_range()
        scale = jnp.where(scale > 0, scale, 1)
        start = None if params is None else problem.to_strategies(params)
        p, slacks = _centred(game, start, scale)
        barrier = jnp.minimum(*game.temperatures) < _WARM * scale
        never = jnp.full_like(scale, jnp.inf)
        return PathState(
            p, game.costs(p), slacks, barrier, never, jnp.int32(0), start, scale, tol, game.scale
        )

    def step(self, problem: HasGame, state: PathState) -> PathState:
        game, p, scale = problem.game(), state.strategies, state.scale
        s = each(lambda s: jnp.where(state.barrier, s, 0), state.slacks)
        marginal = each(reduced_cost, p, state.costs, game.temperatures)
        solve = newton_solver(game, each(lambda p, s, t: p / (s + t), p, s, game.temperatures))
        predicted = each(jnp.divide, solve(marginal), p)

        def growth_for(slacks: Pair) -> Pair:
            return each(jnp.divide, solve(each(jnp.subtract, marginal, slacks)), p)

        def corrected() -> tuple[Pair, Pair]:
            # Going far below the rounding of the costs gains nothing and ruins the linear system.
            floor = jnp.finfo(scale.dtype).eps * scale / 16
            return inside_barrier(p, s, predicted, growth_for, floor)

        knees = each(lambda t: jnp.minimum(_KNEE * t / scale, 1), game.temperatures)
        moved = when(state.barrier, corrected, (each(along_curve, p, predicted, knees), s))

        residual = inner(each(jnp.multiply, p, marginal), marginal)
        failing = ~state.barrier & (state.steps >= _GRACE) & ~(residual < state.residual / 2)
        p, s = when(failing, lambda: _centred(game, p, scale), moved)
        p = each(lambda p: p / jnp.sum(p), p)
        p = select(jnp.isfinite(total(p)), p, state.strategies)
        return state._replace(
            strategies=p,
            costs=game.costs(p),
            slacks=s,
            barrier=state.barrier | failing,
            residual=residual,
            steps=state.steps + 1,
        )

    def params(self, problem: HasGame, state: PathState) -> PyTree:
        return problem.from_strategies(state.strategies, state.costs)

    def propose(self, problem: HasGame, state: PathState) -> tuple[PyTree, Finding]:
        game = dataclasses.replace(problem.game(), scale=state.yardstick)
        plain = state.strategies, state.costs
        if state.start is not None:
            plain = select(state.steps == 0, (state.start, game.costs(state.start)), plain)
        first = *plain, examine(game, *plain)
        error = first[2].certificate.error

        def sharpen(p: Array, cost: Array, temperature: Array) -> Array:
            # The barrier keeps every action alive. Those that owe it their place get their true
            # probability, which may be exactly zero.
            unused = p * state.scale < reduced_cost(p, cost, temperature)
            p = jnp.where(unused, jnp.exp(log_reply(p, cost, temperature)), p)
            return p / jnp.sum(p)

        def sharpened() -> Any:
            strategies = each(sharpen, *plain, game.temperatures)
            costs = game.costs(strategies)
            finding = examine(game, strategies, costs)
            good = finding.certificate.error <= jnp.maximum(state.tol, _PREFERENCE * error)
            return select(good, (strategies, costs, finding), first)

        near = error <= jnp.maximum(state.tol, jnp.finfo(error.dtype).eps ** 0.5)
        strategies, costs, finding = when(near & state.barrier, sharpened, first)
        return problem.from_strategies(strategies, costs), finding


def _centred(game: ZeroSumGame, start: Pair | None, scale: Array) -> tuple[Pair, Pair]:
    """Strategies and slacks with room for a Newton step: the larger the gap, the more uniform."""
    uniform = Pair(*(jnp.full(n, 1 / n, scale.dtype) for n in game.payoff.shape))
    p, share = uniform, jnp.ones_like(scale)
    if start is not None:
        gap = examine(game, start, game.costs(start)).certificate.gap
        share = jnp.clip(jnp.sqrt(gap / scale), jnp.finfo(scale.dtype).eps ** 0.25, 1)
        p = each(lambda p, u: p + share * (u - p), start, uniform)
    return p, each(lambda p, u: _FIRST_SLACK * scale * share * u / p, p, uniform)
