"""A bound from a feasible point near one that almost meets its constraints.

The point p must lie in the domain of `own`, and B·p in that of `other`. The Jacobian of a
projection onto a domain keeps the directions that no active constraint blocks. With J and K those
of the two domains, a Gauss–Newton step of this active-set method is the shortest d = J·w with

    (I − K)·B·d = −(B·p − its projection).

Rounding leaves a miss, and where constraints are nearly dependent a tiny miss hides a long way to
the feasible set. So two last solves have noise of the size of that rounding on their right side,
with the miss and without it, since the two can cancel. At a degenerate vertex there are too few
free directions to meet that noise, and a third solve lets all of p move. For the longest d, the
bound is the worse of those at p + d and p − d.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...core.control_flow import select
from ...numerics.algebra import inner, ratio, sum_rounding
from ...numerics.least_squares import Iterate, cgls
from ...numerics.probing import length, noise, term_sizes
from .side import Side

# The first rounds hold the constraints that the opponent's point says are active. If those cannot
# all be met, the others look for any feasible point.
_GUIDED_ROUNDS, _ROUNDS = 5, 14
_NEAR = 10  # A constraint may be active if it has less room than this many times the worst miss.
_REDUNDANT = 2  # Constraints that are dependent to so many roundings count as redundant.
_MAX_DOUBT = 1e-2  # There is no proof if rounding could move the point by this share of itself.
_MAX_STEPS = 20_000

_Map = Callable[[Array], Array]


class _Round(NamedTuple):
    point: Array
    beyond_own: Array  # Outward normals, which keep a constraint active once it has been violated.
    beyond_other: Array
    step: Array
    price: Array  # Of the miss that is left.
    probes: Array  # Those made at a feasible point. Then `step` is the doubt that rounding leaves.
    degenerate: Array  # Whether the free directions could not meet one of them.
    solved: Array
    number: Array

    @property
    def met(self) -> Array:
        return self.probes > 0

    @property
    def done(self) -> Array:
        return self.probes >= jnp.where(self.degenerate, 3, 2)


def feasible_bound(side: Side, opponent: Side, may_be_redundant: Array) -> Array:
    """The objective at a feasible point near that of `side`, or infinity if none is found."""
    eps = float(jnp.finfo(side.point.dtype).eps)
    rows, columns = _equilibrated(side)
    roundings = sum_rounding(side.point.size, side.point.dtype) / eps
    # A prox at point + reach·subgradient shows the active constraints and kinks of `own`.
    reach = eps**0.5 * ratio(length(side.point), length(opponent.rounding) / eps)

    def advance(old: _Round) -> _Round:
        guided, fresh = old.number < _GUIDED_ROUNDS, old.number == _GUIDED_ROUNDS
        point, image = old.point, side.apply(old.point)
        moved = jnp.max(jnp.abs(point - side.point) / columns)
        rounding = roundings * (side.rounding + eps * (jnp.abs(image) + moved / rows))

        pushed = image + jnp.where(fresh, 0, old.beyond_other)
        target, tangent = _linearized(side.other.nearest, pushed, 0.0)

        def normal(v: Array) -> Array:
            return v - tangent(v)

        miss = normal(image - target)
        allowed = rounding + jnp.abs(normal(jnp.sign(miss) * rounding))
        met = jnp.all(jnp.abs(miss) <= allowed)
        met &= jnp.max(jnp.abs(image - target)) <= jnp.max(rounding) / eps**0.5
        met |= old.met

        # Without the guide, a nudge downhill frees the entries that should leave their bounds.
        downhill = -(columns**2) * side.adjoint(normal(rows * (rows * miss)))
        beyond_own = jnp.where(fresh, 0, old.beyond_own)
        nudge = jnp.where(guided, reach * opponent.image, downhill / _NEAR)
        size = jnp.where(guided & (reach > 0), reach, eps**2)
        _, kept = _linearized(lambda u: side.own.prox(u, size), point + beyond_own + nudge, 1.0)

        def free(v: Array) -> Array:
            return jnp.where(old.probes == 2, v, kept(v))

        probe = normal(rounding * noise(2, image)[old.met.astype(jnp.int32)])
        right = -rows * (jnp.where(old.met, 0, miss) + jnp.where(met, probe, 0))
        enough = jnp.where(met, (rows * rounding + jnp.max(jnp.abs(right)) / 100) / 100, 0)
        enough = jnp.where(met, enough, rows * rounding / roundings)
        w, consistent, solved = _shortest_solution(
            lambda w: rows * normal(side.apply(free(columns * w))),
            lambda r: columns * free(side.adjoint(normal(rows * r))),
            right,
            enough,
            point.size,
        )
        step = free(columns * w)
        trial = point + beyond_own + step
        new = side.own.nearest(trial)
        solved &= consistent | may_be_redundant | ~met
        price = jnp.abs(inner(opponent.point, miss))
        shorter = old.met & (length(step / columns) < length(old.step / columns))
        step = jnp.where(shorter, old.step, step)
        both = old._replace(step=step, price=price, solved=solved)
        # All probes start from the same active constraints.
        probed = both._replace(probes=old.probes + 1, degenerate=old.degenerate | ~consistent)
        moving = both._replace(
            point=new, beyond_own=trial - new, beyond_other=pushed - target, number=old.number + 1
        )
        return select(met, probed, moving)

    worst = jnp.max(rows * jnp.abs(side.image - side.other.nearest(side.image)))
    pushed = side.image + _NEAR * worst * jnp.sign(opponent.point) / rows
    pushed += 2 * roundings * jnp.where(opponent.point < 0, -side.rounding, side.rounding)
    zero, beyond = jnp.zeros_like(side.point), pushed - side.other.nearest(pushed)
    no, yes, none = jnp.bool_(False), jnp.bool_(True), jnp.int32(0)
    start = _Round(side.point, zero, beyond, zero, jnp.zeros_like(worst), none, no, yes, none)
    end = jax.lax.while_loop(lambda r: ~r.done & r.solved & (r.number < _ROUNDS), advance, start)

    def objective(point: Array) -> Array:
        point = side.own.nearest(point)
        return side.own.value(point) + side.other.value(side.other.nearest(side.apply(point)))

    both = jax.lax.map(objective, jnp.stack([end.point + end.step, end.point - end.step]))
    # By luck the noise may cancel in the objective, so its usual effect is charged in any case.
    usual = roundings * length(opponent.point * side.rounding) + end.price
    bound = jnp.maximum(jnp.max(both), jnp.mean(both) + usual)
    size = jnp.maximum(length(side.point / columns), length(end.point / columns))
    proven = end.done & end.solved & (length(end.step / columns) <= _MAX_DOUBT * size)
    return jnp.where(proven & jnp.isfinite(bound), bound, jnp.inf)


def _linearized(projection: _Map, at: Array, otherwise: float) -> tuple[Array, _Map]:
    """Its value and Jacobian. A user's prox may have no derivative, as when it is a callback."""
    try:
        return jax.linearize(projection, at)
    except (NotImplementedError, TypeError, ValueError):
        return projection(at), lambda v: otherwise * v


def _equilibrated(side: Side) -> tuple[Array, Array]:
    """Factors for the rows and the columns of B, after which each row has about unit length."""

    def inverse(sizes: Array) -> Array:
        # Probes are noisy, so sizes within a factor of e of the usual one count as equal.
        known = sizes > 0
        logs = jnp.log(jnp.where(known, sizes, 1))
        usual = ratio(jnp.sum(logs), jnp.sum(known, dtype=logs.dtype))
        return jnp.exp(-jnp.where(known, logs - jnp.clip(logs - usual, -1, 1), usual))

    def refine(_: Array, factors: tuple[Array, Array]) -> tuple[Array, Array]:
        columns = inverse(term_sizes(side.adjoint, factors[0], 8))
        return inverse(term_sizes(side.apply, columns, 8)), columns

    return jax.lax.fori_loop(0, 3, refine, (jnp.ones_like(side.image), jnp.ones_like(side.point)))


def _shortest_solution(
    apply: _Map, adjoint: _Map, right: Array, enough: Array, unknowns: int
) -> tuple[Array, Array, Array]:
    """Least squares with a matrix whose rows have at most about unit length.

    Returns x, whether each residual is within `enough`, and whether that holds or x is the
    least-squares solution for a matrix that differs by rounding.
    """
    size, eps = jnp.max(jnp.abs(right)), float(jnp.finfo(right.dtype).eps)
    right, enough = ratio(right, size), ratio(enough, size) + 8 * eps

    def consistent(s: Iterate) -> Array:
        return jnp.all(jnp.abs(s.residual) <= enough)

    def solved(s: Iterate) -> Array:
        return consistent(s) | s.is_stationary(_REDUNDANT * eps)

    limit = min(10 * min(right.size, unknowns) + 200, _MAX_STEPS)
    end = cgls(apply, adjoint, right, solved, limit, least_norm=1.0)
    return size * end.x, consistent(end), solved(end)
