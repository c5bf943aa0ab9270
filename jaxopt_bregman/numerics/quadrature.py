"""Integrals of a function of one number, over many intervals at once.

Intervals of positive numbers are integrated in the logarithm, which spreads out a pole at zero.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .algebra import centred_logs, dot

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_MAX_PANELS = 200  # A kink takes about 60, since the panels must halve down to it and grow again.
# The fixed rule's panels shrink towards both ends, where a monotone function has its weight.
_HALF = np.append(0, 2.0 ** np.arange(-8, 0))
_BREAKS = np.concatenate([_HALF, 1 - _HALF[-2::-1]])


@eqx.filter_custom_jvp
def integral(f: Callable[[Array], Array], a: Array, b: Array) -> Array:
    """∫ f from a to b in each entry, by adaptive Gauss–Legendre panels, to about rounding.

    `f` is a pytree, and acts entry by entry on arrays of any shape.
    """
    zero, one = jnp.zeros_like(a), jnp.ones_like(a)
    size = jnp.abs(_panels(lambda t: jnp.abs(f(t)), a, b, zero[None], one[None])[0])
    # The second term is the noise in f that comes from rounding its argument.
    size += jnp.nan_to_num(jnp.abs(f(b) - f(a)) * jnp.minimum(jnp.abs(a), jnp.abs(b)))
    tolerance = 16 * jnp.finfo(a.dtype).eps * size

    def advance(carry: tuple) -> tuple:
        total, start, width, panels = carry
        last = panels == _MAX_PANELS
        end = jnp.where(last, 1, jnp.minimum(start + width, 1))
        middle = (start + end) / 2
        starts, ends = jnp.stack([start, start, middle]), jnp.stack([end, middle, end])
        coarse, left, right = _panels(f, a, b, starts, ends)
        error = jnp.abs(left + right - coarse)
        good = last | ~(error > tolerance + 16 * jnp.finfo(a.dtype).eps * jnp.abs(total + coarse))
        total += jnp.where(good & (start < 1), left + right, 0)
        return (
            total,
            jnp.where(good, end, start),
            (end - start) * jnp.where(good, 2, one / 2),
            panels + 1,
        )

    carry = zero, zero, one, jnp.int32(0)
    return jax.lax.while_loop(lambda c: jnp.any(c[1] < 1), advance, carry)[0]


@integral.def_jvp
def _integral_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    # The ends count exactly. Arrays inside f count by a fixed rule, which reverse mode can undo.
    (f, a, b), (df, da, db) = primals, tangents
    breaks = jnp.asarray(_BREAKS, a.dtype).reshape(-1, *(1,) * a.ndim)
    change = jnp.zeros_like(a)
    if jax.tree.leaves(df):

        def fixed(f: Callable[[Array], Array]) -> Array:
            return jnp.sum(_panels(f, a, b, breaks[:-1], breaks[1:]), axis=0)

        moved = eqx.filter_jvp(fixed, (f,), (df,))[1]
        change = change if moved is None else moved
    for sign, end, move in ((-1, a, da), (1, b, db)):
        change = change if move is None else change + sign * f(end) * move
    return integral(f, a, b), change


def short_integral(f: Callable[[Array], Array], a: Array, b: Array) -> Array:
    """∫ f from a to b by one rule of four points, for intervals on which f hardly bends."""
    rule = zip(*(x.tolist() for x in np.polynomial.legendre.leggauss(4)), strict=True)
    return (b - a) / 2 * sum(weight * f(a + (b - a) * (node + 1) / 2) for node, weight in rule)


def _panels(f: Callable[[Array], Array], a: Array, b: Array, start: Array, end: Array) -> Array:
    """One rule for each panel, whose ends are fractions of the way from a to b."""
    nodes, weights = (jnp.asarray(x, a.dtype) for x in ((_NODES + 1) / 2, _WEIGHTS / 2))
    way = start[..., None] + (end - start)[..., None] * nodes.reshape(*(1,) * start.ndim, -1)
    a, b = a[None, ..., None], b[None, ..., None]
    positive = (a > 0) & (b > 0)
    low, high = jnp.where(positive, a, 1), jnp.where(positive, b, 1)
    near = jnp.abs(high - low) < low / 2
    span = jnp.where(
        near, jnp.log1p((high - low) / low), jnp.subtract(*centred_logs(high, low)[:2])
    )
    half = jnp.exp(way * span / 2)  # The whole factor can overflow.
    t = jnp.where(positive, low * half * half, a + way * (b - a))
    return (end - start) * dot(f(t) * jnp.where(positive, t * span, b - a), weights)
