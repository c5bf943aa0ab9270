"""One side of the saddle, and its half of a step."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...convex.function import ConvexFunction
from ...numerics.algebra import add_scaled, inner, subtract
from .schedule import Schedule

# After a failed test the running norm goes this far above the value that would have passed.
_OVERSHOOT = 1.5


class Role(NamedTuple):
    """What a player minimises, and the linear cost that its point puts on the opponent."""

    function: ConvexFunction
    push: Callable[[PyTree], PyTree]


class Player(NamedTuple):
    """An iterate with its product, so that a step costs one product per player."""

    coordinates: PyTree
    point: PyTree
    push: PyTree
    push_change: PyTree
    movement: Array  # The divergence from the previous iterate.
    mean: PyTree
    mean_push: PyTree
    anchor: PyTree  # The coordinates at the last restart.

    @classmethod
    def at(cls, coordinates: PyTree, point: PyTree, push: PyTree) -> "Player":
        """A player without a past."""
        still = jax.tree.map(jnp.zeros_like, push)
        zero = jnp.zeros((), jax.tree.leaves(push)[0].dtype)
        return cls(coordinates, point, push, still, zero, point, push, coordinates)

    def averaged(self, share: Array) -> "Player":
        """Give the current iterate this share of the running mean."""
        return self._replace(
            mean=add_scaled(self.mean, share, subtract(self.point, self.mean)),
            mean_push=add_scaled(self.mean_push, share, subtract(self.push, self.mean_push)),
        )


class _Trial(NamedTuple):
    coordinates: PyTree
    point: PyTree
    movement: Array
    norm: Array
    needed: Array
    accepted: Array


def move(
    role: Role,
    player: Player,
    opponent: Player,
    schedule: Schedule,
    cap: Array,
    *,
    leads: bool,
    extrapolates: Array | bool,
) -> tuple[Player, Schedule]:
    """One Bregman proximal step against the opponent's push, which it may extrapolate.

    The convergence proof uses the operator norm L only to bound the coupling of two moves:
    |⟨u₊ − u, A(v − v₋)⟩| <= 2L·√(D(u₊, u)·D(v, v₋)). Where the running L fails this, it is raised,
    up to `cap`, and the step is redone. That needs no product.
    """
    geometry = role.function.geometry

    def attempt(trial: _Trial) -> _Trial:
        leader_step, follower_step, theta = schedule._replace(norm=trial.norm).steps()
        direction = add_scaled(
            opponent.push, jnp.where(extrapolates, theta, 0), opponent.push_change
        )
        step = leader_step if leads else follower_step
        coordinates = role.function.mirror_step(player.coordinates, direction, step)
        point = geometry.decode(coordinates)
        movement = geometry.divergence(coordinates, player.coordinates)
        coupling = jnp.abs(inner(subtract(point, player.point), opponent.push_change))
        needed = coupling / (2 * jnp.sqrt(movement) * jnp.sqrt(opponent.movement))
        redo = extrapolates & (needed > trial.norm) & (trial.norm < cap)
        norm = jnp.where(redo, jnp.minimum(_OVERSHOOT * needed, cap), trial.norm)
        return _Trial(coordinates, point, movement, norm, needed, ~redo)

    trial = _Trial(*player[:2], player.movement, schedule.norm, schedule.needed, jnp.bool_(False))
    if extrapolates is False:
        trial = attempt(trial)
    else:
        trial = jax.lax.while_loop(lambda trial: ~trial.accepted, attempt, trial)
    push = role.push(trial.point)
    player = player._replace(
        coordinates=trial.coordinates,
        point=trial.point,
        push=push,
        push_change=subtract(push, player.push),
        movement=trial.movement,
    )
    needed = jnp.where(extrapolates & jnp.isfinite(trial.needed), trial.needed, schedule.needed)
    return player, schedule._replace(norm=trial.norm, needed=needed)
