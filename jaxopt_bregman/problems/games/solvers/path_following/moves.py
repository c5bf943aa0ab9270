"""The two ways of following a Newton direction: along a curve, or inside a barrier."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.tree import map as each

from .....numerics.algebra import inner
from .....numerics.mehrotra import centring, step_to_boundary
from ...game import Pair


def along_curve(p: Array, growth: Array, knee: Array) -> Array:
    """Apply the relative change `growth`: to log p below the knee, and to p itself above it.

    The equations are nearly linear in log p for a rare action, and in p for a common one.
    """
    level = p / knee
    z = jnp.where(level < 1, jnp.log(p) - jnp.log(knee) + growth, level * (1 + growth) - 1)
    return knee * jnp.where(z < 0, jnp.exp(jnp.minimum(z, 0)), 1 + z)


def inside_barrier(
    p: Pair, s: Pair, predicted: Pair, growth_for: Callable[[Pair], Pair], floor: Array
) -> tuple[Pair, Pair]:
    """Mehrotra's step for the strategies p and their slacks s.

    `growth_for` maps the slacks to aim at to the relative change of p, and `predicted` is its
    result for zero. Σ p·s is not aimed below `floor`.
    """

    def fall(grow: Pair, relax: Pair) -> Array:
        return jnp.maximum(*each(lambda g, r: -jnp.min(jnp.minimum(g, r)), grow, relax))

    def moved(x: Pair, change: Pair, length: Array) -> Pair:
        return each(lambda x, d: x * (1 + length * d), x, change)

    relax = each(lambda g: -1 - g, predicted)
    length, now = step_to_boundary(fall(predicted, relax), share=1), inner(p, s)
    then = inner(moved(p, predicted, length), moved(s, relax, length))
    mu = jnp.maximum(now * centring(then, now), floor) / sum(map(len, p))

    target = each(lambda p, s, g, r: mu / p - s * g * r, p, s, predicted, relax)
    grow = growth_for(target)
    relax = each(lambda goal, s, g: goal / s - 1 - g, target, s, grow)
    length = step_to_boundary(fall(grow, relax))
    return moved(p, grow, length), moved(s, relax, length)
