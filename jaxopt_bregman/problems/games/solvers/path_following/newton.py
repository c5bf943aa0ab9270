"""The Newton system of a game, reduced to the player with fewer actions."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from .....numerics.algebra import across, dot, inner, ratio
from .....numerics.cholesky import cholesky_solver
from .....numerics.matrices.queries import from_products, is_plain, sum_over_rows
from ...game import Pair, ZeroSumGame

# Up to this size, elementwise code is twice as fast under vmap as a library call for each game.
_TINY = 16


def newton_solver(game: ZeroSumGame, weights: Pair) -> Callable[[Pair], Pair]:
    """Solve dp/weights + costs(dp) + g = constant with Σ dp = 0 for both players, given g."""
    if game.payoff.shape[0] < game.payoff.shape[1]:
        swapped = newton_solver(
            dataclasses.replace(game, payoff=-game.payoff.T), Pair(*weights[::-1])
        )
        return lambda g: Pair(*swapped(Pair(*g[::-1]))[::-1])

    # The column player's heaviest action takes up the changes of the others.
    payoff, (row_weights, column_weights) = game.payoff, weights
    pivot = jnp.arange(len(column_weights)) == jnp.argmax(column_weights)
    unit, share = pivot.astype(payoff.dtype), row_weights / jnp.sum(row_weights)
    mean = dot(share, payoff)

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
        matrix = from_products(times, ~pivot, payoff.dtype)
    matrix += jnp.diag(1 / column_weights) + 1 / jnp.max(column_weights)
    if len(matrix) <= _TINY:
        solve: Callable[[Array], Array] = functools.partial(_eliminate, matrix, ~pivot)
    else:
        solve = cholesky_solver(matrix, ~pivot, float(jnp.finfo(payoff.dtype).eps))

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
