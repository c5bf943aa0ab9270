"""Roots of monotone functions, for whole arrays at once."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..core.control_flow import by_total_size
from .algebra import Real, count, ratio
from .tuning import tuning

# Bisection alone narrows any bracket met in practice to rounding within this many steps.
_MAX_STEPS = 200
# After so many steps, Newton steps must also shrink fast. Beside a pole they halve |f| for ever.
_LENIENT_STEPS = 8


def water_level(heights: Array, widths: Array, volume: Array | float) -> Array:
    """The level t with Σ widths·(heights − t)₊ = volume."""
    data = heights.ravel(), jnp.broadcast_to(widths, heights.shape).ravel(), jnp.asarray(volume)
    search = by_total_size(_above_by_comparing, _above_by_dropping, heights.size**2, tuning().pairs)
    return _level(search(*jax.lax.stop_gradient(data)), *data)


def _level(above: Array, heights: Array, widths: Array, volume: Array) -> Array:
    """The level if just these entries were above it. No choice of them gives a higher one."""
    held = jnp.sum(jnp.where(above, widths * heights, 0), axis=-1)
    return ratio(held - volume, jnp.sum(jnp.where(above, widths, 0), axis=-1), -jnp.inf)


def _above_by_comparing(heights: Array, widths: Array, volume: Array) -> Array:
    """Each entry is tried as the lowest one above the level. That needs no loop."""
    live = widths > 0
    levels = _level(
        live[None] & (heights[None] >= heights[:, None]), heights[None], widths[None], volume
    )
    return live & ~(heights < heights[jnp.argmax(levels)])


def _above_by_dropping(heights: Array, widths: Array, volume: Array) -> Array:
    """Newton's method only ever drops entries, so it ends after finitely many (Michelot, 1986)."""

    def drop(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        above = carry[0] & (heights > _level(carry[0], heights, widths, volume))
        # Rounding, or a volume of zero, can put the level at the highest entry.
        above = jnp.where(jnp.any(above), above, carry[0])
        return above, count(above) < count(carry[0])

    return jax.lax.while_loop(lambda c: c[1], drop, (widths > 0, jnp.bool_(True)))[0]


def log_wright_omega(t: Array) -> Array:
    """The u with u + exp(u) = t."""
    # From these starts, right of the root, Newton's method reaches float64 rounding in 6 steps.
    start = jnp.where(t < 1, t, jnp.log(jnp.maximum(t, 1)))
    u = jax.lax.fori_loop(0, 6, lambda _, u: u - (u + jnp.exp(u) - t) / (1 + jnp.exp(u)), start)
    return jnp.where(jnp.isinf(t), t, u)


class Bracket(NamedTuple):
    """The last trial of a search, whether it was a root, and the interval that holds the root.

    A search is `finished` unless it ran out of steps.
    """

    x: Array
    found: Array
    lower: Array
    upper: Array
    finished: Array
    newton: Array  # Where one more Newton step would lead.


class _Trial(NamedTuple):
    """f is carried from one step to the next. Within a step XLA may evaluate it anew for each use,
    with other roundings, and the uses could then disagree on whether x is a root."""

    x: Array
    residual: Array
    slope: Array
    lower: Array
    upper: Array
    last: Array  # |f| before the last Newton step.
    stride: Array  # That step's length.
    steps: Array


def bracket_root(
    f: Callable[[Array], tuple[Array, Array]],
    lower: Array,
    upper: Array,
    start: Array,
    tolerance: Array | float,
    skip: Array | bool = False,
) -> Bracket:
    """Search each entry until |f| ≤ tolerance or its bracket has closed, as it does at a jump.

    `f` gives an increasing function and its slope. Only the function's sign is trusted: a Newton
    step that leaves the bracket or fails to halve |f| gives way to bisection, so noise in either
    costs time and nothing else. The ends may be infinite, and the root of any magnitude.
    """
    eps, start = jnp.finfo(start.dtype).eps, jnp.clip(start, lower, upper)
    skip = jnp.broadcast_to(skip, start.shape)

    def judged(t: _Trial) -> Bracket:
        x, seen = t.x, ~skip & (t.steps > 0)
        lower = jnp.where(seen & (t.residual < 0), x, t.lower)
        upper = jnp.where(seen & ~(t.residual < 0), x, t.upper)
        middle, found = _middle(lower, upper), skip | (seen & ~(jnp.abs(t.residual) > tolerance))
        closed = (upper - lower <= 4 * eps * jnp.abs(x)) | (middle <= lower) | (middle >= upper)
        return Bracket(x, found, lower, upper, found | (seen & closed), x - t.residual / t.slope)

    def refine(t: _Trial) -> _Trial:
        x, _, lower, upper, finished, _ = judged(t)
        # A step of at least two roundings lands beyond a root that is that near, and so closes in.
        stride = jnp.maximum(jnp.abs(t.residual / t.slope), 2 * eps * jnp.abs(x))
        newton = x - jnp.sign(t.residual) * stride
        trusted = (lower < newton) & (newton < upper) & (2 * jnp.abs(t.residual) <= t.last)
        trusted &= (t.steps <= _LENIENT_STEPS) | (4 * stride <= t.stride)
        new = jnp.where(trusted, newton, _middle(lower, upper))
        new = jnp.where(finished | (t.steps == 0), x, new)
        last, stride = (jnp.where(trusted, jnp.abs(v), jnp.inf) for v in (t.residual, stride))
        residual, slope = f(new)
        residual = jnp.where(finished, t.residual, residual)
        slope = jnp.broadcast_to(slope, x.shape).astype(x.dtype)
        return _Trial(new, residual, slope, lower, upper, last, stride, t.steps + 1)

    nan = jnp.full_like(start, jnp.nan)
    trial = _Trial(start, nan, nan, lower, upper, nan, nan, jnp.int32(0))
    return judged(
        jax.lax.while_loop(
            lambda t: ~jnp.all(judged(t).finished) & (t.steps < _MAX_STEPS), refine, trial
        )
    )


def monotone_root(
    f: Callable[[Array], Array], lower: Array, upper: Array, start: Array, tolerance: Real = 0.0
) -> Array:
    """`bracket_root` for a smooth f that acts entry by entry, with implicit derivatives.

    `tolerance` is the rounding of f, and saves steps. A short Newton step would be no sign of a
    root, since f may be steep at x and flatten towards a root far away.
    """

    def search(f: Callable[[Array], Array], start: Array) -> Array:
        def with_slope(x: Array) -> tuple[Array, Array]:
            return jax.jvp(f, (x,), (jnp.ones_like(x),))

        low, high, rounding = jax.lax.stop_gradient((lower, upper, tolerance))
        root = bracket_root(with_slope, low, high, start, rounding)
        return jnp.where(jnp.isnan(root.newton), root.x, root.newton.clip(root.lower, root.upper))

    return jax.lax.custom_root(f, start, search, lambda slope, y: y / slope(jnp.ones_like(y)))


def _middle(lower: Array, upper: Array) -> Array:
    """The float halfway in order between two, so that 64 bisections close any bracket."""
    integer = jnp.dtype(f"int{8 * lower.dtype.itemsize}")

    def rank(x: Array) -> Array:
        bits = jax.lax.bitcast_convert_type(jnp.abs(x), integer)
        return jnp.where(x < 0, -bits, bits)

    a, b = rank(lower), rank(upper)
    middle = (a >> 1) + (b >> 1) + (a & b & 1)
    magnitude = jax.lax.bitcast_convert_type(jnp.abs(middle), lower.dtype)
    return jnp.where(middle < 0, -magnitude, magnitude)
