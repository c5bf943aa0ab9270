"""Mehrotra's (1992) predictor-corrector method for a game at any temperature, zero included.

With p a player's strategy, c its costs and T its temperature, it follows the solutions of

    c + T·log p − s = constant,    Σ p = 1,    p·s = μ

as μ falls to zero. A Newton step eliminates the player with more actions, and factors one positive
definite matrix of the other's size. The number of steps hardly depends on the data.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ..convex.algebra import dot, inner, total
from ..convex.game import Game, Pair, log_reply, reduced_cost
from ..convex.normal_equations import cholesky_solver
from ..convex.operators import sum_over_rows
from ..core.batching import select, when
from ..core.problem import Finding
from ..core.solver import Solver

_TO_BOUNDARY = 0.99
_FIRST_SLACK = 0.2  # Of the payoffs' half range. Larger values cost a step on random games.
# The answer without its unused actions is preferred unless its gap is this many times larger.
_PREFERENCE = 100


@runtime_checkable
class HasGame(Protocol):
    """A problem that is a matrix game."""

    @property
    def default_tol(self) -> float: ...

    def game(self) -> Game: ...

    def to_strategies(self, params: PyTree) -> Pair: ...

    def from_strategies(self, strategies: Pair, costs: Pair) -> PyTree: ...


class PathState(NamedTuple):
    """An interior point with its costs."""

    strategies: Pair
    costs: Pair
    slacks: Pair
    start: Pair | None  # A warm start, which stands as the answer until a step is taken.
    fresh: Array
    scale: Array
    tol: Array


class PathFollowing(Solver):
    """An interior-point method for games in which one player has at most a few hundred actions."""

    requires: ClassVar[type] = HasGame
    default_max_steps: ClassVar[int] = 100
    value_shows_progress: ClassVar[bool] = False

    def init(
        self, problem: HasGame, params: PyTree = None, *, tol: Array | float | None = None
    ) -> PathState:
        game = problem.game()
        tol = jnp.asarray(problem.default_tol if tol is None else tol, game.payoff.dtype)
        scale = game.half_range()
        scale = jnp.where(scale > 0, scale, 1)
        uniform = Pair(*(jnp.full(n, 1 / n, scale.dtype) for n in game.payoff.shape))
        start, p, share = None, uniform, jnp.ones_like(scale)
        if params is not None:
            # Newton steps need room, so the start is mixed with the uniform strategy.
            start = problem.to_strategies(params)
            gap = game.examine(start, game.costs(start)).certificate.gap
            share = jnp.clip(jnp.sqrt(gap / scale), jnp.finfo(scale.dtype).eps ** 0.25, 1)
            p = jax.tree.map(lambda p, u: p + share * (u - p), start, uniform)
        slacks = jax.tree.map(lambda p, u: _FIRST_SLACK * scale * share * u / p, p, uniform)
        return PathState(p, game.costs(p), slacks, start, jnp.bool_(True), scale, tol)

    def step(self, problem: HasGame, state: PathState) -> PathState:
        game, p, s = problem.game(), state.strategies, state.slacks
        each = jax.tree.map
        marginal = each(reduced_cost, p, state.costs, game.temperatures)
        solve = _newton_solver(game, each(lambda p, s, t: p / (s + t), p, s, game.temperatures))

        def direction(target: Pair) -> tuple[Pair, Pair, Array]:
            """The relative changes of p and s that aim s at `target`, and the longest step."""
            grow = each(jnp.divide, solve(each(jnp.subtract, marginal, target)), p)
            relax = each(lambda goal, s, g: goal / s - 1 - g, target, s, grow)
            falls = jnp.maximum(
                *(jnp.max(x) for x in each(lambda *d: -jnp.minimum(*d), grow, relax))
            )
            return grow, relax, 1 / jnp.maximum(falls, _TO_BOUNDARY)

        def moved(x: Pair, change: Pair, length: Array) -> Pair:
            return each(lambda x, d: x * (1 + length * d), x, change)

        grow, relax, length = direction(each(jnp.zeros_like, p))
        length, now = jnp.minimum(length, 1), inner(p, s)
        then = inner(moved(p, grow, length), moved(s, relax, length))
        # Going far below the rounding of the costs gains nothing and ruins the linear system.
        floor = jnp.finfo(now.dtype).eps * state.scale / 16
        mu = jnp.maximum(now * (then / now) ** 3, floor) / sum(game.payoff.shape)
        grow, relax, length = direction(
            each(lambda p, s, g, r: mu / p - s * g * r, p, s, grow, relax)
        )
        p, s = (moved(x, d, _TO_BOUNDARY * length) for x, d in ((p, grow), (s, relax)))
        p = each(lambda p: p / jnp.sum(p), p)
        new = state._replace(strategies=p, costs=game.costs(p), slacks=s, fresh=jnp.bool_(False))
        return select(jnp.isfinite(total(p)), new, state)

    def params(self, problem: HasGame, state: PathState) -> PyTree:
        return problem.from_strategies(state.strategies, state.costs)

    def propose(self, problem: HasGame, state: PathState) -> tuple[PyTree, Finding]:
        game, plain = problem.game(), (state.strategies, state.costs)
        if state.start is not None:
            plain = select(state.fresh, (state.start, game.costs(state.start)), plain)
        first = *plain, game.examine(*plain)
        error = first[2].certificate.error

        def sharpen(p: Array, cost: Array, temperature: Array) -> Array:
            # The barrier keeps every action alive. Those that owe it their place get their true
            # probability, which may be exactly zero.
            unused = p * state.scale < reduced_cost(p, cost, temperature)
            p = jnp.where(unused, jnp.exp(log_reply(p, cost, temperature)), p)
            return p / jnp.sum(p)

        def sharpened() -> Any:
            strategies = jax.tree.map(sharpen, *plain, game.temperatures)
            costs = game.costs(strategies)
            finding = game.examine(strategies, costs)
            good = finding.certificate.error <= jnp.maximum(state.tol, _PREFERENCE * error)
            return select(good, (strategies, costs, finding), first)

        near = error <= jnp.maximum(state.tol, jnp.finfo(error.dtype).eps ** 0.5)
        strategies, costs, finding = when(near, sharpened, first)
        return problem.from_strategies(strategies, costs), finding


def _newton_solver(game: Game, weights: Pair) -> Callable[[Pair], Pair]:
    """Solve dp/weights + costs(dp) + g = constant with Σ dp = 0 for both players, given g."""
    if game.payoff.shape[0] < game.payoff.shape[1]:
        swapped = _newton_solver(Game(-game.payoff.T, game.temperatures), Pair(*weights[::-1]))
        return lambda g: Pair(*swapped(Pair(*g[::-1]))[::-1])

    # The column player's heaviest action takes up the changes of the others.
    payoff, (row_weights, column_weights) = game.payoff, weights
    pivot = jnp.arange(len(column_weights)) == jnp.argmax(column_weights)
    unit, share = pivot.astype(payoff.dtype), row_weights / jnp.sum(row_weights)
    mean = dot(share, payoff)

    def covariance(rows: Array, w: Array) -> Array:
        rows = rows - mean[None] - (dot(rows, unit) - inner(mean, unit))[:, None]
        scaled = (rows * jnp.sqrt(w)[:, None]).T
        return dot(scaled, scaled.T)

    matrix = sum_over_rows(covariance, payoff, row_weights, min_rows=256)
    matrix += jnp.diag(1 / column_weights) + 1 / jnp.max(column_weights)
    solve = cholesky_solver(matrix, ~pivot, float(jnp.finfo(payoff.dtype).eps))

    def row_move(g: Array) -> Array:
        return row_weights * (inner(share, g) - g)

    def newton(g: Pair) -> Pair:
        pull = g.column + dot(row_move(g.row), payoff)
        column = solve(inner(unit, pull) - pull)
        column -= unit * jnp.sum(column)
        return Pair(row_move(g.row - dot(payoff, column)), column)

    return newton
