"""Restarts and rebalancing, after PDLP (Applegate et al., 2021), in any Bregman geometry.

Progress is measured by how far one more proximal step would move the pair. That needs no product
and, unlike the duality gap, is always finite.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...core.control_flow import select
from .player import Player, Role
from .schedule import Schedule

# Restart once the residual has fallen to the first share; or to the second and is rising again;
# or when the epoch has lasted the third share of the whole run. The values are PDLP's.
_SUFFICIENT, _NECESSARY, _LONG = 0.2, 0.8, 0.36


class Epoch(NamedTuple):
    """The stretch since the last restart."""

    first_step: Array
    first_residual: Array
    last_residual: Array
    first_balance: Array


def consider_restart(
    roles: tuple[Role, Role],
    players: tuple[Player, Player],
    schedule: Schedule,
    epoch: Epoch,
    steps: Array,
) -> tuple[Array, tuple[Player, Player], Schedule, Epoch]:
    """Whether to restart from the better of the last iterate and the mean, and the new state."""
    last = _pair(*(Player.at(p.coordinates, p.point, p.push) for p in players))
    mean = _pair(
        *(
            Player.at(role.function.geometry.encode(p.mean), p.mean, p.mean_push)
            for role, p in zip(roles, players, strict=True)
        )
    )
    # The step sizes of the epoch's start keep its residuals comparable.
    fixed = schedule._replace(balance=epoch.first_balance)
    at_last, at_mean = _residual(roles, last, fixed), _residual(roles, mean, fixed)
    best, residual = select(at_mean < at_last, (mean, at_mean), (last, at_last))

    rising = residual > epoch.last_residual
    due = residual <= jnp.where(rising, _NECESSARY, _SUFFICIENT) * epoch.first_residual
    due |= (steps - epoch.first_step).astype(residual.dtype) >= _LONG * steps.astype(residual.dtype)
    due &= ~schedule.linear

    # Steps in proportion to the distances travelled balance the two terms of the error bound.
    leader, follower = (
        role.function.geometry.divergence(new.coordinates, old.anchor)
        for role, new, old in zip(roles, best, players, strict=True)
    )
    measured = jnp.sqrt(leader / follower)
    usable = jnp.isfinite(measured) & (measured > 0)
    balance = jnp.where(usable, jnp.sqrt(measured * epoch.first_balance), epoch.first_balance)
    fresh = schedule._replace(balance=balance, theta=jnp.zeros_like(balance))
    first_residual = _residual(roles, best, fresh)
    restarted = best, fresh, Epoch(steps, first_residual, first_residual, balance)
    return due, *select(due, restarted, (players, schedule, epoch._replace(last_residual=residual)))


def _pair(leader: Player, follower: Player) -> tuple[Player, Player]:
    return leader, follower


def _residual(roles: tuple[Role, Role], pair: tuple[Player, Player], schedule: Schedule) -> Array:
    squares = jnp.zeros_like(schedule.norm)
    for role, own, other, step in zip(roles, pair, pair[::-1], schedule.steps()[:2], strict=True):
        moved = role.function.mirror_step(own.coordinates, other.push, step)
        squares += role.function.geometry.divergence(moved, own.coordinates) / step
    return jnp.sqrt(squares / schedule.norm)
