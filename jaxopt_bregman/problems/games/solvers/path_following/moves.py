"""The two ways of following a Newton direction: along a curve, or inside a barrier."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .....numerics.algebra import inner
from .....numerics.mehrotra import centring, step_to_boundary
from ...game import Both, ZeroSumGame


def along_curve(p: Array, growth: Array, knee: Array) -> Array:
    """Apply the relative change `growth`: to log p below the knee, and to p itself above it.

    The equations are nearly linear in log p for a rare action, and in p for a common one.
    """
    level = p / knee
    z = jnp.where(level < 1, jnp.log(p) - jnp.log(knee) + growth, level * (1 + growth) - 1)
    return knee * jnp.where(z < 0, jnp.exp(jnp.minimum(z, 0)), 1 + z)


def inside_barrier(
    game: ZeroSumGame, p: Both, s: Both, growth_for: Callable[[Both], Both], floor: Array
) -> tuple[Both, Both]:
    """Mehrotra's step for the strategies p and their slacks s.

    `growth_for` maps the slacks to aim at to the relative change of p. Σ p·s is not aimed below
    `floor`.
    """
    each, now = game.each, inner(p, s)

    def moved(x: Both, change: Both, length: Array) -> Both:
        return each(lambda x, d: x * (1 + length * d), x, change)

    def stage(index: Array, carry: tuple[Both, Any]) -> tuple[Both, Any]:
        target = carry[0]
        grow = growth_for(target)
        relax = game.masked(each(lambda goal, s, g: goal / s - 1 - g, target, s, grow))
        fall = jnp.maximum(*each(lambda g, r: -jnp.min(jnp.minimum(g, r)), grow, relax))
        length = jnp.where(index == 0, step_to_boundary(fall, share=1), step_to_boundary(fall))
        reached = moved(p, grow, length), moved(s, relax, length)
        mu = jnp.maximum(now * centring(inner(*reached), now), floor) / sum(game.sizes)
        return game.masked(each(lambda p, s, g, r: mu / p - s * g * r, p, s, grow, relax)), reached

    # The predictor aims at zero, and the corrector at what the predictor has found.
    return jax.lax.fori_loop(0, 2, stage, (each(jnp.zeros_like, s), (p, s)))[1]
