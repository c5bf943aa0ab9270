"""The prox of total variation along a line, exactly, in a few parallel passes.

The minimiser of ‖u − x‖²/2 + Σ widthₖ·|uₖ₊₁ − uₖ| is the slope of a string pulled taut through a
tube about the running sum of x (Davies and Kovac, 2001). The string's height above that sum,

    flowₖ = Σ over i <= k of (uᵢ − xᵢ),

stays within ±widthₖ, and u jumps only at knots, where the string touches the tube: up at the top,
and down at the bottom. A pass joins the knots by straight lines, releases each knot that bends the
wrong way, and adds one at the worst violation between two changes of the flow's sign. Nothing
proves that this ends.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.lanes import following, positions, preceding, scanned, spread

MAX_PASSES = 128
_ROUNDINGS = 4  # By which a knot may bend the wrong way, or the string leave the tube.


class String(NamedTuple):
    """Entry k of `flow` and `knots` belongs to the edge after uₖ. The last has a width of zero.

    All arrays here are `folded` into lanes.
    """

    u: Array
    flow: Array
    knots: Array  # 1 at the top of the tube, −1 at its bottom, and 0 between.
    quiet: Array  # The passes in a row that have changed no knot.

    @classmethod
    def slack(cls, x: Array) -> "String":
        """Before the first pass."""
        return cls(x, jnp.zeros_like(x), jnp.zeros(x.shape, jnp.int8), jnp.int32(0))

    @property
    def is_taut(self) -> Array:
        """A pass corrects the slopes of the one before, so it takes two to settle their digits."""
        return self.quiet >= 2


def tightened(x: Array, widths: Array, string: String) -> String:
    """After as many passes as it takes, up to `MAX_PASSES`."""

    def going(carry: tuple[String, Array]) -> Array:
        return ~carry[0].is_taut & (carry[1] < MAX_PASSES)

    def one_more(carry: tuple[String, Array]) -> tuple[String, Array]:
        return _passed(x, widths, carry[0]), carry[1] + 1

    return jax.lax.while_loop(going, one_more, (string, jnp.int32(0)))[0]


def straight(x: Array, widths: Array, string: String) -> tuple[Array, Array]:
    """The u and the flow of straight lines between the knots.

    The sums are of what the last u leaves of x. Those of x itself would lose their digits.
    """
    ends, index = _ends(widths, string), positions(x)
    starts, heights = preceding(ends), string.knots.astype(x.dtype) * widths
    level, first = spread((string.u, index), starts)
    sums = scanned(jnp.add, level - x + jnp.where(starts, preceding(heights), 0), starts)
    lengths = (index - first + 1).astype(x.dtype)
    slope = spread((heights - sums) / lengths, ends, reverse=True)
    return level + slope, jnp.where(ends, heights, sums + slope * lengths)


def _ends(widths: Array, string: String) -> Array:
    return (string.knots != 0) | (widths == 0)


def _passed(x: Array, widths: Array, string: String) -> String:
    (u, flow), ends = straight(x, widths, string), _ends(widths, string)
    rounding = _ROUNDINGS * jnp.finfo(x.dtype).eps
    wrong = string.knots.astype(x.dtype) * (following(u) - u) < -rounding * jnp.abs(u)
    excess = jnp.abs(flow) - (1 + rounding) * widths
    ends |= (flow > 0) != following(flow > 0)
    worst = spread(scanned(jnp.maximum, excess, preceding(ends)), ends, reverse=True)
    touching = (excess > 0) & (excess >= worst)
    knots = jnp.where(touching, jnp.sign(flow).astype(jnp.int8), jnp.where(wrong, 0, string.knots))
    return String(u, flow, knots, jnp.where(jnp.any(knots != string.knots), 0, string.quiet + 1))
