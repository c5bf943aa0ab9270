"""The gap of min f(x) + g(x), from the tangent of f at x.

A convex f lies above its tangent, and above it by μ·‖z − x‖²/2 if it has the modulus μ. So with
s = −∇f(x), the value at x is above the optimum by at most each of

    g(x) + g*(s) − ⟨s, x⟩,
    g(x) − g(p) + ⟨s, p − x⟩ − μ·‖p − x‖²/2,    where p is the prox of g/μ at x + s/μ.

The first is the Frank–Wolfe gap. It is finite if g is a bounded set or grows faster than linearly,
and otherwise only where s lies in the domain of g*: see `room.py`.

What rounding does inside f cannot be seen. So f is evaluated again a few roundings away. How far
its value strays is added to the gap, and the gap is the worse of those at s ± the change in s.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...convex.extent import extents
from ...convex.fenchel.scale import scale_of
from ...convex.fenchel.side import Flat
from ...convex.function import SLACK
from ...core.certificate import Finding
from ...core.control_flow import select, when
from ...numerics.algebra import inner, ratio, sums
from ...numerics.probing import length, noise
from .objective import Objective, Tangent

_JITTER = 2  # The roundings by which the second point differs.
_COARSE, _PROBES = 8, 12  # The same for further points, and their number.
_CLEAR = 100  # Concavity counts if it is so many times what rounding does.
# By the bytes of a float: a value counts as zero if so many roundings of x change it by as much.
_LOST = {4: 16, 8: 8192}


class Concavity(NamedTuple):
    """By how much f has fallen below a tangent between points so far apart, and the first value."""

    depth: Array
    distance: Array
    first_value: Array

    @classmethod
    def none(cls, value: Array) -> "Concavity":
        """At a start where f + g has this value."""
        return cls(jnp.zeros_like(value), jnp.zeros_like(value), value)

    def seeing(self, old: Tangent, new: Tangent, modulus: Array) -> "Concavity":
        """The deeper of this and that of a move. Both the values and the gradients must show it."""
        move, eps = new.x - old.x, jnp.finfo(modulus.dtype).eps
        square, before, after, terms = sums(
            move * move,
            old.gradient * move,
            new.gradient * move,
            (jnp.abs(old.gradient) + jnp.abs(new.gradient)) * jnp.abs(move),
        )
        due = modulus * square / 2
        by_value = before - (new.value - old.value) - _CLEAR * eps * jnp.abs(old.value)
        depth = due + jnp.minimum(by_value, (before - after) / 2) - eps**0.5 * (terms + due)
        deeper = (depth > self.depth) & (depth < jnp.inf)
        return select(deeper, self._replace(depth=depth, distance=jnp.sqrt(square)), self)


def examine(objective: Objective, given: Array, seen: Concavity | None = None) -> Finding:
    """Certify the nearest point of the domain of g. The distance to it is the infeasibility."""
    x, eps = objective.inside(given), float(jnp.finfo(given.dtype).eps)
    points = jnp.stack([x, x + _JITTER * eps * noise(1, x)[0] * x])
    try:  # Both in one pass over the data.
        _, values, gradients = jax.vmap(objective.tangent)(points)
    except NotImplementedError:  # A callback in f may refuse that.
        _, values, gradients = jax.lax.map(objective.tangent, points)
    slope, penalty, jitter = -gradients[0], objective.penalty.value(x), points[1] - x
    value, change = values[0] + penalty, _finite(gradients[1] - gradients[0])
    rounding = _finite(jnp.abs(values[1] - values[0] + inner(slope, jitter)))
    rounding += eps * _finite(jnp.abs(values[0]) + jnp.abs(penalty) + inner(abs(slope), abs(x)))

    # A set takes a point that is outside by SLACK roundings to be inside, which proves nothing.
    allowance = 1 if extents(objective.g).conjugate.is_whole else SLACK
    doubt = jnp.abs(change) + allowance * eps * jnp.abs(slope)
    doubt = jnp.where(slope < 0, -doubt, doubt)
    slopes = jnp.stack([slope, slope + doubt, slope - doubt])
    gaps = jax.vmap(lambda s: penalty + objective.conjugate(s) - inner(s, x))(slopes)
    gap, blur = jnp.max(gaps), _finite((jnp.max(gaps) - gaps[0]) / allowance)

    def with_modulus() -> Array:
        return jnp.fmin(gap, jnp.max(jax.vmap(lambda s: _below(objective, x, penalty, s))(slopes)))

    gap = when(objective.modulus > 0, with_modulus, gap)
    gap = jnp.where(jnp.isfinite(value) & ~jnp.isnan(gap), gap, jnp.inf)

    # Where the optimum is zero, the floor is what rounding x does to the gap.
    lost, bend = _LOST[x.dtype.itemsize], length(change * x) / _JITTER
    negligible = lost * rounding + lost**2 * eps * bend
    # If large terms cancel in f, its value moves in steps, which one probe can miss.
    rounding = when(
        gap < _COARSE * bend, lambda: _strayed(objective, x, values[0], slope, rounding), rounding
    )
    seen = seen or Concavity.none(value)
    contradicted = seen.depth > _CLEAR * (rounding + length(change) * seen.distance)
    above_start = value - gap - seen.first_value
    contradicted |= above_start > _CLEAR * (rounding + bend) + eps**0.5 * jnp.abs(seen.first_value)
    return Finding.of(
        value,
        gap,
        ratio(jnp.max(jnp.abs(x - given)), jnp.max(jnp.maximum(jnp.abs(x), jnp.abs(given)))),
        scale=scale_of(value, rounding + blur + bend, widest=1, negligible=negligible),
        estimate=_estimate(objective, x, penalty, slope),
        contradicted=contradicted,
        noise=2 * rounding,
    )


def _strayed(objective: Objective, x: Array, value: Array, slope: Array, least: Array) -> Array:
    def probe(signs: Array) -> Array:
        near = x + _COARSE * jnp.finfo(x.dtype).eps * signs * x
        return objective.f(objective.unravel(near)) - value + inner(slope, near - x)

    return jnp.maximum(least, jnp.max(jnp.abs(_finite(jax.lax.map(probe, noise(_PROBES, x))))))


def _finite(x: Array) -> Array:
    return jnp.where(jnp.isfinite(x), x, 0)


def _below(objective: Objective, x: Array, penalty: Array, slope: Array) -> Array:
    step = ratio(1, objective.modulus, 1)
    best = objective.penalty.prox(x + step * slope, step)
    move = best - x
    gain = inner(slope - objective.modulus / 2 * move, move)
    return penalty - objective.penalty.value(best) + gain


def _estimate(objective: Objective, x: Array, penalty: Array, slope: Array) -> Array | None:
    """The gap if the slope were in the domain of g*, with each miss priced at twice its entry."""
    known = extents(objective.g).conjugate
    if known.is_whole:
        return None
    near = Flat(objective.g.dual(), objective.unravel, known).nearest(slope)
    within = _finite(objective.conjugate(near)) + penalty - inner(near, x)
    return jnp.abs(within) + 2 * inner(jnp.abs(slope - near), jnp.abs(x))
