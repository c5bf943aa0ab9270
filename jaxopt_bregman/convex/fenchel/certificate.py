"""The duality gap of min g(x) + h(Ax), from the values and the prox of g and h alone.

    −g*(−Aᵀy) − h*(y)  <=  optimum  <=  g(x) + h(Ax),    for every x and y.

Up to sign both bounds have the form own(p) + other(image), with `image` linear in p, so one routine
serves both.

A bound is infinite when the image lies outside the domain of `other`. If shrinking p towards zero
cures that, as for norms and balls, the bound is that of the shrunken point. Equalities and cones
cannot be met in this way, and `feasible.py` moves p onto them. That takes linear solves, so it is
tried only when an estimate says that it is worth while. The estimate prices each miss at twice the
opponent's entry, and proves nothing.

An `Outline` of the two domains spares the stages that they cannot need.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...core.certificate import Finding
from ...core.control_flow import select, when
from ...numerics.algebra import Real, ratio
from ...numerics.matrices.queries import blurred, blurred_rows
from ...numerics.operators import LinearOperator, MatrixOperator
from ...numerics.probing import length, noise, term_sizes
from ..extent import Extent
from .feasible import feasible_bound
from .problem import FenchelProblem, Outline
from .scale import scale_of
from .side import Side, flat, sides
from .young import shortfall

_WASTEFUL = 30  # Shrinking gives way to a projection if it costs this many times the miss's price.
_JITTER = 8  # The roundings by which an iterate may stay off a solution.
# By the bytes of a float: a value counts as zero if so many roundings of x change it by as much.
_LOST = {4: 16, 8: 8192}


class _Bound(NamedTuple):
    own: Array
    other: Array  # At `near`.
    near: Array  # The image, moved into the domain.
    proven: Array
    estimate: Array
    violation: Array
    at_zero: Array  # The bound at p = 0.

    @property
    def value(self) -> Array:
        return self.own + self.other

    @property
    def hopeful(self) -> Array:
        """Whether a feasible point nearby should give a better bound."""
        return self.estimate < self.proven


def examine(
    parts: FenchelProblem,
    x: PyTree,
    y: PyTree,
    *,
    within: Real = math.inf,
    origin: Real = 0.0,
    outline: Outline | None = None,
) -> Finding:
    """Certify a pair, which need not lie in the domains of g and h*.

    Feasible points are sought if the estimated error is `within` this. If g takes x relative to
    some `origin`, x is known only to the rounding of that.
    """
    outline = outline or Outline.of(parts)
    primal, dual = sides(parts, outline, x, y)
    upper, lower = _bound(primal, dual), _bound(dual, primal)
    value, x = upper.value, flat(x)
    short_g, wrong_g = shortfall(parts.g, upper.own, lower.other, primal.point * lower.near)
    short_h, wrong_h = shortfall(parts.h, upper.other, lower.own, dual.point * upper.near)
    # The error of A·x moves the value by about this much.
    rounding = length(dual.point * primal.rounding)
    scale = _scale(primal, dual, upper, rounding, origin)

    def gap(above: Array, below: Array) -> Array:
        width = jnp.maximum(jnp.abs(value + below), above - value)
        width = jnp.maximum(width, short_g + short_h)
        return jnp.where(jnp.isinf(value), jnp.inf, width)

    estimate = gap(upper.estimate, lower.estimate)
    estimate = jnp.fmax(estimate, jnp.where(lower.hopeful, lower.violation * scale, 0))
    moved = ratio(_largest(x - primal.point), jnp.maximum(_largest(x), _largest(primal.point)))
    unbounded, infeasible = _falls_for_ever(primal, dual), _falls_for_ever(dual, primal)

    def finding(above: Array, below: Array) -> Finding:
        return Finding.of(
            value,
            gap(above, below),
            jnp.maximum(moved, upper.violation),
            scale=scale,
            unbounded=unbounded,
            infeasible=infeasible,
            estimate=estimate,
            contradicted=wrong_g | wrong_h,
            # Gaps within a few roundings of the value tie, so that the later iterate wins.
            noise=jnp.maximum(rounding, _JITTER * jnp.finfo(value.dtype).eps * jnp.abs(value)),
        )

    first = finding(upper.proven, lower.proven)
    due = (first.estimated_error <= within) & jnp.isfinite(value)

    def improved(
        bound: _Bound, side: Side, opponent: Side, axis: int, due: Array
    ) -> tuple[Array, Array | bool]:
        """The bound after a projection, and whether one that is due has been left out."""
        if side.other.extent.is_whole:
            return bound.proven, False
        if outline.lean and side.other.extent >= Extent.AROUND_ZERO:
            return bound.proven, due & bound.hopeful

        def projected() -> Array:
            sharp = ~_has_blurred_line(parts.operator, side, axis)
            return jnp.minimum(bound.proven, feasible_bound(side, opponent, sharp))

        return when(due & bound.hopeful, projected, bound.proven), False

    above, owed_above = improved(upper, primal, dual, 1, due)
    below, owed_below = improved(lower, dual, primal, 0, due & jnp.isfinite(above))
    return finding(above, below)._replace(deferred=owed_above | owed_below)


def _bound(side: Side, opponent: Side) -> _Bound:
    may_stray = not side.other.extent.is_whole
    beside = (side.image + side.margin, side.image - side.margin) if may_stray else ()
    own, own_at_zero = side.own.values(side.point, jnp.zeros_like(side.point))
    others = side.other.values(jnp.zeros_like(side.image), side.image, *beside)
    other, at_zero = others[1], own_at_zero + others[0]

    def repaired() -> _Bound:
        near = side.other.nearest(side.image)
        factor, miss = _shrinkage(side), jnp.abs(side.image - near)
        inner_edge = factor * (side.image - side.margin)
        other, shrunk, at_edge = side.other.values(near, factor * side.image, inner_edge)
        shrunk += side.own.value(factor * side.point)
        shrunk = jnp.where(jnp.isfinite(at_edge) & ~jnp.isnan(shrunk), shrunk, jnp.inf)
        spread = length(side.point) / math.sqrt(side.point.size)
        typical = term_sizes(side.apply, jnp.full_like(side.point, spread))
        violation = jnp.max(ratio(miss, jnp.abs(near) + miss + typical))
        price = 2 * jnp.sum(jnp.abs(opponent.point) * (miss + side.rounding))
        wasteful = shrunk - (own + other) > _WASTEFUL * price
        estimate = jnp.where(wasteful, own + other + price, shrunk)
        return _Bound(own, other, near, shrunk, estimate, violation, at_zero)

    bound = _Bound(own, other, side.image, own + other, own + other, jnp.zeros_like(own), at_zero)
    if may_stray:
        bound = when(jnp.any(jnp.isinf(others[1:])), repaired, bound)
    # Zero has no rounding, and is the best dual point where g and h reach their minima together.
    proven, estimate = (jnp.where(at_zero < b, at_zero, b) for b in (bound.proven, bound.estimate))
    return bound._replace(proven=proven, estimate=estimate)


def _shrinkage(side: Side) -> Array:
    """The largest factor in [0, 1] that brings the image into the domain, by bisection."""
    dtype, outer = side.image.dtype, side.image + side.margin

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        inside = jnp.isfinite(side.other.value(middle * outer))
        return select(inside, (middle, bracket[1]), (bracket[0], middle))

    start = jnp.zeros((), dtype), jnp.ones((), dtype)
    return jax.lax.fori_loop(0, jnp.finfo(dtype).nmant, halve, start)[0]


def _scale(primal: Side, dual: Side, upper: _Bound, rounding: Array, origin: Real) -> Array:
    """The yardstick, given what the rounding of x, of y and of their images does to the value."""
    eps = float(jnp.finfo(rounding.dtype).eps)
    size = jnp.abs(primal.point) + jnp.abs(jnp.ravel(jnp.asarray(origin, rounding.dtype)))
    blur = primal.rounding if isinstance(origin, float) else eps * term_sizes(primal.apply, size)
    signs, lost = noise(1, blur)[0], _LOST[rounding.dtype.itemsize]

    def changes(roundings: Array) -> Array:
        own = primal.own.around(primal.point, roundings * eps * size) - upper.own
        other = primal.other.around(upper.near, roundings * blur * signs) - upper.other
        # At a minimum the slopes vanish, and the second differences are all that is left.
        parts = jnp.stack([jnp.sum(own), jnp.sum(other), (own[0] - own[1]) / roundings])
        return jnp.where(jnp.isfinite(parts), jnp.abs(parts), 0)

    near, far = jax.vmap(changes)(jnp.array([_JITTER, lost], rounding.dtype))
    linear = rounding + length(primal.point * dual.rounding) + near[2]
    linear += eps * (jnp.abs(upper.own) + jnp.abs(upper.other))
    total, negligible = linear + near[0] + near[1], lost * linear + (far[0] + far[1]) / 2
    # A huge x has a huge rounding, which must not excuse an answer that is no better than x = 0.
    limit = jnp.where(upper.at_zero > 0, upper.at_zero, jnp.inf)
    if isinstance(origin, float):
        return scale_of(upper.value, total, limit, negligible=negligible)
    # A far origin must not loosen the tol.
    return scale_of(upper.value, total, limit, widest=1, negligible=negligible)


def _has_blurred_line(operator: LinearOperator, side: Side, axis: int) -> Array:
    if isinstance(operator, MatrixOperator):
        return jnp.any(blurred(operator.matrix, axis))
    return jnp.any(blurred_rows(side.apply, side.point))


def _falls_for_ever(side: Side, opponent: Side) -> Array:
    """Whether the objective still falls at a huge multiple of the point, beyond any rounding."""
    if opponent.is_feasible:
        return jnp.bool_(False)
    info = jnp.finfo(side.point.dtype)
    lengths = jnp.stack([length(side.point), length(side.image)])
    coupling = length(opponent.point) * lengths[1] + lengths[0] * length(opponent.image)
    # As far as a square can be taken. No solution of a badly scaled problem may lie beyond, so the
    # shorter of the two vectors must get far too.
    far = ratio(float(info.max) ** 0.5 / 4, jnp.max(lengths))
    far_enough = jnp.all((lengths == 0) | (far * lengths > float(info.max) ** 0.36))
    before, after = jax.vmap(side.objective)(jnp.stack([far / 2, far]))
    worst = after[0] + jnp.max(side.other.around(far * side.image, far * side.margin))
    doubt = float(info.eps) ** 0.5 * (jnp.sum(jnp.abs(after) + jnp.abs(before)) + far * coupling)
    falls = jnp.maximum(worst, jnp.sum(after)) - jnp.sum(before) < -doubt
    return far_enough & jnp.isfinite(doubt) & falls


def _largest(vector: Array) -> Array:
    return jnp.max(jnp.abs(vector))
