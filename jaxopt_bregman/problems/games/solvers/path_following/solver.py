"""Newton's method for a game at any temperature, zero included.

With p a player's strategy, c its costs and T its temperature, it follows the solutions of

    c + T·log p − s = constant,    Σ p = 1,    p·s = μ

as μ falls to zero, by the predictor-corrector rule of Mehrotra (1992). In a warm game the entropy
is barrier enough, so the slacks s stay at zero for as long as that works.
"""

import dataclasses
import functools
import operator
from typing import Any, ClassVar, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from .....core.certificate import Finding
from .....core.control_flow import select, when
from .....core.solver import Solver
from ...certificate import examine
from ...game import Both, Pair, ZeroSumGame
from .answers import Answer, is_near, preferred, sharpened, shown
from .steps import Linearised, PathState, centred, moved

# In units of half the spread of the payoffs: the temperature from which a game is warm. Below it
# some games fail without the barrier, and above it the barrier costs steps.
_WARM = 0.05
# Just above `_WARM` a few small games in a hundred need the barrier after all. Here hardly any do.
_SAFELY_WARM = 0.08


@runtime_checkable
class HasGame(Protocol):
    """A problem that is a matrix game."""

    @property
    def default_tol(self) -> float: ...

    def game(self) -> ZeroSumGame: ...

    def to_strategies(self, params: PyTree) -> Pair: ...

    def from_strategies(self, strategies: Both, costs: Both) -> PyTree: ...


class PathFollowing(Solver):
    """Newton's method on the equilibrium conditions of a game, inside a barrier if it is cold.

    A step factors one matrix, with a row for each action of the player who has fewer.

    Use it for a `MatrixGame` in which one player has at most a few hundred actions, where it is the
    default. It suits batches of games, and gives many digits at any temperature.

    Cite Mehrotra (1992) for the predictor-corrector steps.
    """

    requires: ClassVar[type] = HasGame
    default_max_steps: ClassVar[int] = 100
    compiles_lightly: ClassVar[bool] = True
    patience: ClassVar[int] = 10
    value_shows_progress: ClassVar[bool] = False

    def init(
        self, problem: HasGame, params: PyTree = None, *, tol: Array | float | None = None
    ) -> PathState:
        game = problem.game()
        tol = jnp.asarray(problem.default_tol if tol is None else tol, game.payoff.dtype)
        scale = game.half_range()
        scale = jnp.where(scale > 0, scale, 1)
        start = None if params is None else game.joined(problem.to_strategies(params))
        p, slacks = centred(game, start, scale)
        barrier = jnp.minimum(*game.temperatures) < _WARM * scale
        never = jnp.full_like(scale, jnp.inf)
        costs = game.joined(game.costs(p))
        return PathState(
            p, costs, slacks, barrier, never, jnp.int32(0), start, scale, tol, game.scale
        )

    def step(self, problem: HasGame, state: PathState) -> PathState:
        game = problem.game()
        s = game.each(lambda s: jnp.where(state.barrier, s, 0), state.slacks)
        newton = Linearised.at(game, state, s)
        p, s = when(state.barrier, newton.inside_barrier, (newton.along_curve(), s))
        state = newton.judged()
        failing = state.barrier & ~newton.state.barrier
        p, s = when(failing, lambda: centred(game, state.strategies, state.scale), (p, s))
        return moved(game, state, p, s)

    def params(self, problem: HasGame, state: PathState) -> PyTree:
        return problem.from_strategies(state.strategies, state.costs)

    def propose(self, problem: HasGame, state: PathState) -> tuple[PyTree, Finding]:
        game = dataclasses.replace(problem.game(), scale=state.yardstick)
        strategies, costs, finding = self._answer(game, state)
        return problem.from_strategies(strategies, costs), finding

    def lean_form(self, problem: Any) -> Solver:
        """With only one of the two moves, if the temperature shows which."""
        known = type(self) is PathFollowing and hasattr(problem, "warmth")
        warmth = problem.warmth() if known else None
        if warmth is None or _WARM <= warmth < _SAFELY_WARM:
            return self
        return _Cold() if warmth < _WARM else _Warm()

    def _answer(self, game: ZeroSumGame, state: PathState) -> Answer:
        plain = shown(game, state)
        first = Answer(*plain, examine(game, *plain))

        def second() -> Answer:
            sharp = sharpened(game, state, *plain)
            return preferred(first, Answer(*sharp, examine(game, *sharp)), state.tol)

        return when(is_near(first, state.tol) & state.barrier, second, first)


class _Warm(PathFollowing):
    """Without the barrier. It defers where the whole solver would take that up."""

    def step(self, problem: HasGame, state: PathState) -> PathState:
        game = problem.game()
        newton = Linearised.at(game, state, game.each(jnp.zeros_like, state.slacks))
        return moved(game, newton.judged(), newton.along_curve(), state.slacks)

    def _answer(self, game: ZeroSumGame, state: PathState) -> Answer:
        plain = shown(game, state)
        return Answer(*plain, examine(game, *plain)._replace(deferred=state.barrier))


class _Cold(PathFollowing):
    """Inside the barrier from the start. It examines both answers at once, and so in one trace."""

    def step(self, problem: HasGame, state: PathState) -> PathState:
        game = problem.game()
        return moved(game, state, *Linearised.at(game, state, state.slacks).inside_barrier())

    def _answer(self, game: ZeroSumGame, state: PathState) -> Answer:
        plain = shown(game, state)
        p, costs = jax.tree.map(lambda *x: jnp.stack(x), plain, sharpened(game, state, *plain))
        answers = Answer(p, costs, jax.vmap(functools.partial(examine, game))(p, costs))
        first, second = (jax.tree.map(operator.itemgetter(k), answers) for k in range(2))
        return select(is_near(first, state.tol), preferred(first, second, state.tol), first)
