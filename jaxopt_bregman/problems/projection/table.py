"""The KL projection of a table onto its margins, in which the total mass is known."""

import dataclasses
import functools
import math
from typing import Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy

from ...core.control_flow import batch_max, when
from ...numerics.algebra import inner, ratio
from .divergences import KL, LogKL
from .extent import cropped
from .margins import Margins
from .model import HasProjection, Point, Projection


class TableProjection(Projection):
    """`lower` holds the margins.

    Attributes:
        mass: The total of the first margin.
        reference_mass: The sum of the reference.
        log_smallest: The logarithm of its smallest cell that may be positive.
        mixable: Whether all margins with one total belong to some table, as they do when no two
            share an axis and the only zeros are those that zero margins force.
    """

    rows: Margins
    mass: Array
    reference_mass: Array
    log_smallest: Array
    mixable: Array

    @classmethod
    def of(cls, stated: Projection) -> "TableProjection":
        """Pin the cells of zero margins, and take stock of the rest."""
        objective, rows, b = stated.objective, stated.rows, stated.lower
        assert isinstance(rows, Margins) and isinstance(objective.divergence, KL)
        reference, divergence = objective.reference, objective.divergence

        def log_of(cell: Array) -> Array:
            # The slope at one is minus the logarithm of the reference, however that is given.
            return -divergence.slope(jnp.ones_like(cell), cell)

        def with_zeros() -> tuple[Array, Array]:
            live = objective.upper > 0
            smallest = jnp.min(jnp.where(live, reference, jnp.inf))
            return jnp.where(smallest < jnp.inf, log_of(smallest), 0), jnp.all(
                live | objective.pinned
            )

        least, info = log_of(jnp.min(cropped(reference, rows.extent, jnp.inf))), jnp.finfo(b.dtype)
        # The cells of a total near the smallest float would underflow. Beside the rest, it is zero.
        negligible = jnp.minimum(info.tiny / info.eps, info.eps**2 * jnp.max(b))
        b = jnp.where((b < negligible) & (least > -jnp.inf) & rows.disjoint, 0, b)
        objective = dataclasses.replace(objective, pins=tuple(rows.split(b == 0)))
        least, full = when(least == -jnp.inf, with_zeros, (least, jnp.bool_(True)))
        mass = jnp.sum(jnp.exp(reference) if isinstance(divergence, LogKL) else reference)
        total = jnp.sum(rows.split(b)[0])
        return cls(objective, rows, b, b, True, total, mass, least, full & rows.disjoint)

    def with_reference(self, reference: Array | None) -> "TableProjection":
        """Without its reference the model is small, and a solver may keep it in its state."""
        objective = dataclasses.replace(self.objective, reference=reference)  # type: ignore[arg-type]
        return dataclasses.replace(self, objective=objective)

    def origin(self) -> Array:
        """Zero, or for logarithms multipliers under which no slice underflows as a whole."""
        if not isinstance(self.objective.divergence, LogKL):
            return super().origin()
        logs = jnp.where(self.objective.upper > 0, self.objective.reference, -jnp.inf)
        # The first shift leaves no cell above zero, so later ones only raise cells.
        shifts: list[Array] = []
        for k in range(len(self.rows.axes)):
            peak = jnp.max(sum(shifts, logs), self.rows.summed(k), keepdims=True)
            shifts.append(jnp.where(jnp.isfinite(peak), -peak, 0))
        return self.rows.join(shifts)

    def table(self, anchor: Array, move: Array) -> Array:
        """x(anchor + move), by scaling x(anchor): its margins do not suffer the sum's rounding."""
        objective, rows = self.objective, self.rows
        logs = jnp.where(self.lower > 0, anchor, -jnp.inf)

        def times(table: Array, logs: Array) -> Array:
            return table * functools.reduce(jnp.multiply, rows.split(jnp.exp(logs)))

        def by_cell() -> Array:
            return times(objective.free_point(rows.adjoint(logs)), move)

        if isinstance(objective.divergence, LogKL):
            return by_cell()
        # Unless the factors could overflow, no cell needs an exponential of its own.
        size = sum(jnp.max(block) for block in rows.split(jnp.abs(anchor) + jnp.abs(move)))
        risky = batch_max(size > math.log(jnp.finfo(anchor.dtype).max) / 2)
        return jax.lax.cond(risky, by_cell, lambda: times(times(objective.reference, logs), move))

    def scaled(self, anchor: Array, move: Array) -> Point:
        """The point of that table."""
        objective, x, y = self.objective, self.table(anchor, move), anchor + move
        activity, scale = self.measure(x)
        mass = jnp.sum(self.rows.split(activity)[0])
        value, size = inner(y, activity) - mass + self.reference_mass, mass + self.reference_mass

        def by_cell() -> tuple[Array, Array]:
            terms = objective.divergence.terms_at(self.rows.adjoint(y), x, objective.reference)
            return jnp.sum(terms), jnp.zeros_like(mass)

        # The margins give the value, unless most of it cancels. Its rounding counts as slack.
        untouched = jnp.all(((y == 0) & (self.lower > 0)) | ~self.rows.given())
        quick = (jnp.where(untouched, 0, v) for v in (value, 2 * jnp.finfo(x.dtype).eps * size))
        value, slack = when((value < size / 16) & ~untouched, by_cell, tuple(quick))
        return Point(x, y, jnp.maximum(value, 0), slack, activity, scale)

    def measure(self, x: Array) -> tuple[Array, Array]:
        return self.rows.apply(x), self.lower

    def yardstick(self, point: Point) -> Array:
        return self.yardstick_at(point.value)

    def yardstick_at(self, value: Array) -> Array:
        """A constant in the value does no harm here: the margins alone determine the table."""
        return jnp.maximum(value, jnp.finfo(value.dtype).eps ** 0.5 * self.mass)

    def ceiling(self, mass: Array) -> Array:
        """The largest divergence of any table with this total: that of all in the smallest cell."""
        return xlogy(mass, mass) - mass * (self.log_smallest + 1) + self.reference_mass

    def excess(self, point: Point) -> Array:
        # A feasible table is (1 − θ)·x + θ·p for some p with at most twice the mass of x, if θ is
        # the largest relative change that a margin needs. The divergence is convex.
        miss = jnp.abs(self.miss(point.activity))
        share = jnp.max(ratio(miss, point.activity, 2 * jnp.sign(miss)))
        mass = 2 * jnp.sum(self.rows.split(point.activity)[0])
        mixed = share * (jnp.maximum(self.ceiling(mass), self.reference_mass) - point.value)
        plain = self.ceiling(self.mass) - point.value
        return jnp.where(self.mixable & (share <= 1), jnp.minimum(mixed, plain), plain)

    def disagreement(self) -> tuple[Array, Array]:
        """The two margins that differ most on a sum that both fix: by how much, and a direction."""
        blocks = self.rows.split(self.lower)
        worst, direction = jnp.zeros_like(self.mass), jnp.zeros_like(self.lower)
        for i, j, summed in self.rows.overlaps():
            own, other = (jnp.sum(blocks[k], summed, keepdims=True) for k in (i, j))
            relative = ratio(jnp.abs(own - other), jnp.maximum(own, other))
            at = jnp.arange(relative.size).reshape(relative.shape) == jnp.argmax(relative)
            sign = jnp.where(at, jnp.sign(own - other), 0)
            signs = [jnp.zeros_like(block) for block in blocks]
            signs[i], signs[j] = signs[i] + sign, signs[j] - sign
            direction = jnp.where(jnp.max(relative) > worst, self.rows.join(signs), direction)
            worst = jnp.maximum(worst, jnp.max(relative))
        return worst, jnp.where(self.rows.given(), direction, 0)

    def suspect(self, point: Point) -> Array:
        worst, direction = self.disagreement()
        empty = (point.activity == 0) & (self.lower > 0)
        return jnp.where(worst > self.rounding, direction, empty.astype(direction.dtype))

    def peak(self, direction: Array) -> Array:
        """The largest entry of Aᵀ·direction in a cell that may be positive."""
        peak = jnp.max(jnp.where(self.objective.upper > 0, self.rows.adjoint(direction), -jnp.inf))
        return jnp.where(peak == -jnp.inf, 0, peak)

    def reach(self, direction: Array) -> tuple[Array, Array]:
        return self.mass * self.peak(direction), jnp.zeros_like(self.mass)


@runtime_checkable
class HasTable(HasProjection, Protocol):
    """A problem that can be solved a whole margin at a time."""

    def table_projection(self) -> TableProjection:
        """The problem in the solvers' form."""
