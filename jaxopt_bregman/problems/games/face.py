"""The KKT conditions of a game, with the supports frozen.

Each strategy is written p = p₀ + u·(a − ⟨u, a⟩u/‖u‖²), so that it sums to one for every a. With
u² about p₀/T the entropy's Hessian in a is about the identity, however rare an action is. Without a
temperature, u is constant on the support and zero outside it.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ...core.problem import Face
from ...numerics.algebra import dot, inner, ratio
from ...numerics.least_squares import solve_hessian
from .game import Pair, ZeroSumGame, reduced_cost
from .params import GameParams


class GameFace(Face):
    """`point` holds the two vectors a, which are zero at the solution."""

    point: Pair
    solution: GameParams
    units: Pair

    @classmethod
    def at(cls, game: ZeroSumGame, solution: GameParams) -> "GameFace":
        """Of a probability and its reduced cost, the relatively smaller is taken to be zero."""
        strategies, scale = Pair(solution.row, solution.column), game.half_range()
        scale = jnp.where(scale > 0, scale, 1)

        def unit(p: Array, cost: Array, temperature: Array) -> Array:
            support = (p > 0) & (p * scale >= reduced_cost(p, cost, temperature))
            even = support.astype(p.dtype) / jnp.sum(support, dtype=p.dtype)
            # A temperature far below the payoffs leaves the coupling as the larger term.
            warm = jnp.where(p > jnp.finfo(p.dtype).tiny ** 0.5, p / (temperature + p * scale), 0)
            return jnp.sqrt(jnp.where(temperature > 0, warm, even / scale))

        units = jax.tree.map(unit, strategies, game.costs(strategies), game.temperatures)
        return cls(jax.tree.map(jnp.zeros_like, strategies), solution, units)

    def lagrangian(self, problem: Any, point: Pair) -> Array:
        game, (row, column) = problem.game(), self._strategies(point)

        def order(p: Array, unit: Array) -> Array:
            return inner(p, jnp.log(jnp.where(unit > 0, p, 1)))

        value = inner(dot(row, game.payoff), column)
        value -= game.temperatures.row * order(row, self.units.row)
        return value + game.temperatures.column * order(column, self.units.column)

    def solve(self, problem: Any, rhs: Pair) -> Pair:
        return solve_hessian(lambda u: self.lagrangian(problem, u), self.point, rhs)

    def params(self, problem: Any, point: Pair) -> GameParams:
        game, strategies = problem.game(), self._strategies(point)

        def logarithm(p: Array, known: Array, unit: Array, cost: Array, t: Array) -> Array:
            # The linear solve is not accurate relative to a rare action, but the best reply is.
            own = jnp.log(jnp.where(unit > 0, p, 1))
            reply = ratio(inner(p, cost + t * own) - cost, t)
            change = jnp.where(p > jnp.where(t > 0, jnp.finfo(p.dtype).eps ** 0.5, 0), own, reply)
            return known + (change - jax.lax.stop_gradient(change))

        logs = Pair(self.solution.log_row, self.solution.log_column)
        parts = strategies, logs, self.units, game.costs(strategies), game.temperatures
        return GameParams(*strategies, *jax.tree.map(logarithm, *parts))

    def _strategies(self, point: Pair) -> Pair:
        def strategy(p: Array, unit: Array, a: Array) -> Array:
            return p + unit * (a - unit * inner(unit, a) / inner(unit, unit))

        return jax.tree.map(strategy, Pair(*self.solution[:2]), self.units, point)
