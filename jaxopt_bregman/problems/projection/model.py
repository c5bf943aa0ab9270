"""min of an objective with lower <= A x <= upper, and its dual in the multipliers y.

Every y gives the point x(y) = `objective.point(Aᵀy)`, which is optimal for the constraints that it
happens to meet. A positive multiplier pushes a row up to `lower`, a negative one down to `upper`.
"""

import dataclasses
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ...core.control_flow import when
from ...numerics.algebra import Real, inner, ratio, sum_rounding
from .extent import mean
from .objective import Objective
from .rows import Rows


class Point(NamedTuple):
    """An x in the box and some multipliers, with all that is known of them."""

    x: Array
    y: Array
    value: Array
    slack: Array  # How far x is from maximising y·Ax less the objective. It is zero at x(y).
    activity: Array  # A x.
    scale: Array  # The size of each row.


class Projection(eqx.Module):
    """The form that solvers take. With `equalities`, `lower` and `upper` are the same.

    `row_sizes` is about the largest magnitude in each row, if a solver has kept that.
    """

    objective: Objective
    rows: Rows
    lower: Array
    upper: Array
    equalities: bool = eqx.field(static=True)
    row_sizes: Array | None = eqx.field(default=None, kw_only=True)

    @property
    def rounding(self) -> Real:
        """The violation, relative to a row's scale, that its sum cannot tell from zero."""
        if (extent := self.objective.extent) is not None:
            return 2 * float(jnp.finfo(self.lower.dtype).eps) * extent.roundings
        return 2 * sum_rounding(self.objective.reference.size, self.lower.dtype)

    def forcing(self) -> Array:
        """The sign of each row whose entries all have it, and which may not leave zero that way."""
        least, most = self._extremes()
        up, down = (least >= 0) & (self.upper == 0), (most <= 0) & (self.lower == 0)
        return up.astype(least.dtype) - down.astype(least.dtype)

    def presolved(self) -> Self:
        """Pin the entries that a row forces to zero, where no finite multiplier would take them."""
        objective, forcing = self.objective, jnp.abs(self.forcing())
        edge = objective.divergence.domain(objective.reference)[0]
        positive = jnp.all(jnp.asarray(edge) >= 0)
        pinned = when(
            positive & jnp.any(forcing > 0),
            lambda: self.rows.adjoint_magnitudes(forcing) > 0,
            jnp.zeros(objective.reference.shape, bool),
        )
        return dataclasses.replace(self, objective=dataclasses.replace(objective, pins=(pinned,)))

    def with_row_sizes(self, sampled: bool = False) -> Self:
        """With `row_sizes`. They may be `sampled` if it is known that no row is `forcing`."""
        least, most = self.rows.sampled_extremes() if sampled else self._extremes()
        return dataclasses.replace(self, row_sizes=_magnitudes(least, most))

    def _extremes(self) -> tuple[Array, Array]:
        return self.rows.extremes((self.lower == 0) | (self.upper == 0))

    def origin(self) -> Array:
        """The multipliers of a cold start."""
        return jnp.zeros_like(self.lower)

    def at(self, y: Array) -> Point:
        """The point x(y)."""
        x = self.objective.point(self.rows.adjoint(y))
        value = jnp.sum(jnp.where(jnp.isinf(x), jnp.inf, self.objective.terms(x)))
        return Point(x, y, value, jnp.zeros_like(value), *self.measure(x))

    def pair(self, x: Array, y: Array) -> Point:
        """Any x in the box with any multipliers."""
        s = self.rows.adjoint(y)
        best = self.objective.point(s)
        own, least = eqx.filter_vmap(self.objective.terms)(jnp.stack([x, best]))
        slack = jnp.sum(jnp.where(x == best, 0, own - least - s * (x - best)))
        slack = jnp.where(jnp.all(jnp.isfinite(best)) & ~jnp.isnan(slack), slack, jnp.inf)
        return Point(x, y, jnp.sum(own), slack, *self.measure(x))

    def measure(self, x: Array) -> tuple[Array, Array]:
        """A x, and each row's scale: the larger of its nearest bound and Σ|a||x|."""
        objective, activity = self.objective, self.rows.apply(x)
        nearest = jnp.abs(jnp.clip(activity, self.lower, self.upper))
        # A row that must be zero may have all its entries tend to zero, so it needs a floor. An
        # entry that can change sign is no more accurate than its reference.
        sizes = jnp.abs(x) + jnp.where(objective.lower < 0, abs(objective.reference), 0)
        row_sizes = _magnitudes(*self._extremes()) if self.row_sizes is None else self.row_sizes
        floor = mean(sizes, objective.extent) * row_sizes
        nearest = jnp.where(nearest == 0, floor, nearest)
        return activity, jnp.maximum(self.rows.magnitudes(jnp.abs(x)), nearest)

    def miss(self, activity: Array) -> Array:
        """What each row must gain to be met."""
        return jnp.clip(activity, self.lower, self.upper) - activity

    def may_bind(self, point: Point) -> Array:
        """The rows that have a multiplier, or are not clearly inside their limits."""
        room = jnp.minimum(point.activity - self.lower, self.upper - point.activity)
        return (point.y != 0) | (room <= self.rounding * point.scale)

    def yardstick(self, point: Point) -> Array:
        """The scale of the gap: the value, within the limits that the divergence sets."""
        objective = self.objective
        return objective.divergence.yardstick(
            point.value, jnp.sum(objective.weights * point.x), inner(point.y, point.activity)
        )

    def violation(self, activity: Array, scale: Array) -> Array:
        """The largest miss, each on its row's scale."""
        miss = jnp.abs(self.miss(activity))
        return jnp.max(ratio(miss, scale, jnp.sign(miss)))

    def bound(self, sides: Array, otherwise: Array | float = 0.0) -> Array:
        """The bound that multipliers of these signs push each row against."""
        return jnp.where(sides > 0, self.lower, jnp.where(sides < 0, self.upper, otherwise))

    def duality_gap(self, point: Point) -> Array:
        """The value less the dual bound of the multipliers."""
        return point.slack + inner(point.y, point.activity - self.bound(point.y))

    def excess(self, point: Point) -> Array:
        """A bound on the optimum less the value that needs no linear solve, if one is known."""
        return jnp.full_like(point.value, jnp.inf)

    def suspect(self, point: Point) -> Array:
        """A separating direction that needs no solve, if there is one: the worst row alone."""
        miss = self.miss(point.activity)
        worst = jnp.argmax(ratio(jnp.abs(miss), point.scale))
        return jnp.zeros_like(miss).at[worst].set(jnp.sign(miss[worst]))

    def reach(self, direction: Array) -> tuple[Array, Array]:
        """The largest direction·Ax in the box, once A is changed by the share returned."""
        objective, rate = self.objective, self.rows.adjoint(direction)
        end = jnp.where(rate > 0, objective.upper, objective.lower)
        size = self.rows.adjoint_magnitudes(jnp.abs(direction))
        change = jnp.max(jnp.where(jnp.isinf(end), ratio(jnp.abs(rate), size), 0))
        # An entry whose rate is changed to zero contributes nothing, wherever it is.
        return jnp.sum(jnp.where(jnp.isinf(end), 0, rate * end)), change


def _magnitudes(least: Array, most: Array) -> Array:
    return jnp.maximum(jnp.abs(least), jnp.abs(most))


class AnchoredProjection(Projection):
    """One with a known feasible point inside the box."""

    anchor: Array

    def excess(self, point: Point) -> Array:
        return jnp.sum(self.objective.terms(self.anchor)) - point.value


@runtime_checkable
class HasProjection(Protocol):
    """A problem that the solvers for projections can take."""

    def projection(self) -> Projection:
        """The problem in the solvers' form."""

    def pack(self, x: Array, y: Array) -> Any:
        """The `params` of a point and its multipliers."""

    def unpack(self, params: Any) -> tuple[Array, Array]:
        """The reverse of `pack`."""


@runtime_checkable
class HasMatrix(HasProjection, Protocol):
    """One whose rows are those of the dense matrix `A`."""

    A: Array


@runtime_checkable
class HasAnchor(HasMatrix, Protocol):
    """One with equalities, which the point `x_hat` inside the box meets."""

    x_hat: Array
