"""The Newton system of a game, reduced to the player with fewer actions."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from .....numerics.algebra import across, dot, inner, ratio
from .....numerics.cholesky import cholesky_solver
from .....numerics.matrices.queries import Matrix, from_products, is_plain, sum_over_rows
from ...game import Both, Pair, ZeroSumGame

# Up to this size, elementwise code is twice as fast under vmap as a library call for each game.
_TINY = 16


def newton_solver(game: ZeroSumGame, weights: Both) -> Callable[[Both], Both]:
    """Solve dp/weights + costs(dp) + g = constant with Σ dp = 0 for both players, given g."""
    rows, columns = game.payoff.shape
    payoff, order = (game.payoff, 1) if rows >= columns else (-game.payoff.T, -1)
    playable = None if game.playable is None else game.apart(game.playable)[::order][1]
    solve = _reduced(payoff, *game.apart(weights)[::order], playable=playable)
    return lambda g: game.joined(Pair(*solve(Pair(*game.apart(g)[::order]))[::order]))


def _reduced(
    payoff: Matrix, row_weights: Array, column_weights: Array, *, playable: Array | None
) -> Callable[[Pair], Pair]:
    """For a column player who has the fewer actions, of which some may not be `playable`."""
    # The column player's heaviest action takes up the changes of the others.
    pivot = jnp.arange(len(column_weights)) == jnp.argmax(column_weights)
    unit, share = pivot.astype(payoff.dtype), row_weights / jnp.sum(row_weights)
    mean, active, stiffness = dot(share, payoff), ~pivot, 1 / column_weights
    if playable is not None:
        active, stiffness = active & playable, jnp.where(playable, stiffness, 0)

    def covariance(rows: Array, w: Array) -> Array:
        rows = rows - mean[None] - (dot(rows, unit) - inner(mean, unit))[:, None]
        if len(rows) <= _TINY:
            return across(w[:, None, None] * rows[:, :, None] * rows[:, None])[0]
        return dot(rows.T * w[None], rows)

    def times(v: Array) -> Array:
        moved = dot(payoff, v - unit * jnp.sum(v))
        pull = dot(row_weights * (moved - inner(share, moved)), payoff)
        return pull - inner(unit, pull)

    if is_plain(payoff):
        matrix = sum_over_rows(covariance, payoff, row_weights, min_rows=256)
    else:
        matrix = from_products(times, active, payoff.dtype)
    matrix += jnp.diag(stiffness) + 1 / jnp.max(column_weights)
    if len(matrix) <= _TINY:
        solve: Callable[[Array], Array] = functools.partial(_eliminate, matrix, active)
    else:
        solve = cholesky_solver(matrix, active, float(jnp.finfo(payoff.dtype).eps))

    def row_move(g: Array) -> Array:
        return row_weights * (inner(share, g) - g)

    def newton(g: Pair) -> Pair:
        pull = g.column + dot(row_move(g.row), payoff)
        column = solve(inner(unit, pull) - pull)
        column -= unit * jnp.sum(column)
        return Pair(row_move(g.row - dot(payoff, column)), column)

    return newton


def _eliminate(matrix: Array, active: Array, rhs: Array) -> Array:
    """Gauss–Jordan on the `active` block. An unknown whose pivot is lost to rounding is zero."""
    least = jnp.where(active, jnp.finfo(rhs.dtype).eps * jnp.diagonal(matrix), jnp.inf)
    index = jnp.arange(len(rhs), dtype=jnp.int32)

    def clear(k: Array, table: Array) -> Array:
        row = ratio(table[k], jnp.where(table[k, k] > least[k], table[k, k], 0))[None]
        return jnp.where((index == k)[:, None], row, table - table[:, k, None] * row)

    table = jnp.concatenate([matrix, rhs[:, None]], axis=1)
    return jax.lax.fori_loop(jnp.int32(0), jnp.int32(len(rhs)), clear, table)[:, -1]
