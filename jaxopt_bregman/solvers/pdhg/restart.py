"""Restarts and rebalancing, after PDLP (Applegate et al., 2021), in any Bregman geometry.

Progress is measured by how far one more proximal step would move the pair. That needs no product
and, unlike the duality gap, is always finite.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from .player import Player, Role
from .schedule import Schedule

# Restart once the residual has fallen to the first share; or to the second and is rising again;
# or when the epoch has lasted the third share of the whole run. The values are PDLP's.
_SUFFICIENT, _NECESSARY, _LONG = 0.2, 0.8, 0.36
# The residuals: at the last iterate, at the mean, and at the better of them with a new balance.
_LAST, _MEAN, _BEST = range(3)


class Epoch(NamedTuple):
    """The stretch since the last restart."""

    first_step: Array
    first_residual: Array
    last_residual: Array
    first_balance: Array


class _Place(NamedTuple):
    coordinates: PyTree
    point: PyTree
    push: PyTree


class _Measures(NamedTuple):
    residuals: Array
    pair: list[_Place]  # Where the latest was taken, and with which balance.
    balance: Array


def consider_restart(
    roles: tuple[Role, Role],
    players: tuple[Player, Player],
    schedule: Schedule,
    epoch: Epoch,
    steps: Array,
    allowed: Array,
) -> tuple[Array, tuple[Player, Player], Schedule, Epoch]:
    """Whether to restart from the better of the last iterate and the mean, and the new state.

    Nothing changes in an element of a batch that is not `allowed` to restart at this step.
    """
    last = [_Place(p.coordinates, p.point, p.push) for p in players]
    mean = [
        _Place(role.function.geometry.encode(p.mean), p.mean, p.mean_push)
        for role, p in zip(roles, players, strict=True)
    ]

    def measure(turn: Array, old: _Measures) -> _Measures:
        mean_is_better = old.residuals[_MEAN] < old.residuals[_LAST]
        takes_mean = (turn == _MEAN) | ((turn == _BEST) & mean_is_better)
        pair = jax.lax.cond(takes_mean, lambda: mean, lambda: last)
        # The step sizes of the epoch's start keep its residuals comparable.
        balance = jax.lax.cond(
            turn == _BEST, lambda: _rebalanced(roles, pair, players, epoch), lambda: old.balance
        )
        residual = _residual(roles, pair, schedule._replace(balance=balance))
        return _Measures(old.residuals.at[turn].set(residual), pair, balance)

    # In a loop each prox is compiled once, and not for each of the three.
    start = _Measures(jnp.zeros(3, schedule.norm.dtype), last, epoch.first_balance)
    residuals, best, balance = jax.lax.fori_loop(jnp.int32(0), jnp.int32(3), measure, start)
    at_last, at_mean, first_residual = residuals
    residual = jnp.where(at_mean < at_last, at_mean, at_last)

    rising = residual > epoch.last_residual
    due = residual <= jnp.where(rising, _NECESSARY, _SUFFICIENT) * epoch.first_residual
    due |= (steps - epoch.first_step).astype(residual.dtype) >= _LONG * steps.astype(residual.dtype)
    due &= allowed & ~schedule.linear

    fresh = schedule._replace(balance=balance, theta=jnp.zeros_like(balance))
    new_players = Player.at(*best[0]), Player.at(*best[1])
    restarted = new_players, fresh, Epoch(steps, first_residual, first_residual, balance)
    going_on = epoch._replace(last_residual=jnp.where(allowed, residual, epoch.last_residual))
    # A branch takes no kernel to choose, where `select` takes one for each array.
    players, schedule, epoch = jax.lax.cond(
        due, lambda: restarted, lambda: (players, schedule, going_on)
    )
    return due, players, schedule, epoch


def _rebalanced(
    roles: tuple[Role, Role], pair: list[_Place], players: tuple[Player, Player], epoch: Epoch
) -> Array:
    """Steps in proportion to the distances travelled balance the two terms of the error bound."""
    leader, follower = (
        role.function.geometry.divergence(new.coordinates, old.anchor)
        for role, new, old in zip(roles, pair, players, strict=True)
    )
    measured = jnp.sqrt(leader / follower)
    usable = jnp.isfinite(measured) & (measured > 0)
    return jnp.where(usable, jnp.sqrt(measured * epoch.first_balance), epoch.first_balance)


def _residual(roles: tuple[Role, Role], pair: list[_Place], schedule: Schedule) -> Array:
    squares = jnp.zeros_like(schedule.norm)
    for role, own, other, step in zip(roles, pair, pair[::-1], schedule.steps()[:2], strict=True):
        moved = role.function.mirror_step(own.coordinates, other.push, step)
        squares += role.function.geometry.divergence(moved, own.coordinates) / step
    return jnp.sqrt(squares / schedule.norm)
