"""Lowering the regularisation of a table in stages: ε-scaling (Kosowsky and Yuille, 1994).

Where the logarithms L of the cells span thousands, the dual is nearly piecewise linear, and no
local method gets far. The table exp(L/heat) is easy for a large heat, and its answer is a good
start for a quarter of that heat. With margins b, the multipliers are about log b + potentials/heat.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from ....core.control_flow import when
from ....numerics.algebra import ratio
from ..table import TableProjection

_FAR = 0.05  # A violation that is left after a step, and shows that the answer is not near.
_TOP = 30  # At the first stage, the mean cell is so many powers of e below its margin.
_FALL = 4  # The ratio of one stage's heat to the next.
_ROUNDS = 8  # The most at one stage.


class Schedule(NamedTuple):
    """A solve is annealed once at most, within a single step, which ends at a `heat` of one."""

    heat: Array
    rounds: Array
    is_spent: Array

    def tempered(self, model: TableProjection) -> TableProjection:
        return model.with_reference(model.objective.reference / self.heat)

    def goal(self, model: TableProjection) -> Array:
        """A block that holds one slice too many must show before the stage that isolates it."""
        slices = jnp.sum(model.lower > 0, dtype=self.heat.dtype)
        return jnp.where(self.heat > 1, 0.2 / slices, 0)

    def after(self, model: TableProjection, y: Array, violation: Array) -> "Schedule":
        """The next one, once a round of sweeps has ended at y."""
        begins = ~self.is_spent & (violation > _FAR)
        ends = (violation <= self.goal(model)) | (self.rounds + 1 >= _ROUNDS)
        heat = jnp.where(ends, self.heat / _FALL, self.heat)
        heat = when(begins, lambda: _depth(model, y) / _TOP, heat)
        heat = jnp.where(heat > jnp.where(begins, _FALL, 2), heat, 1)
        rounds = jnp.where(heat == self.heat, self.rounds + 1, 0)
        return Schedule(heat, rounds, self.is_spent | begins)

    def carried(self, model: TableProjection, y: Array, heat: Array) -> Array:
        """The multipliers y of another `heat`, for this one. They meet the first margin."""
        rows, live = model.rows, model.lower > 0
        logs = jnp.log(jnp.where(live, model.lower, 1))
        y = logs + heat / self.heat * rows.canonical(jnp.where(live, y - logs, 0))
        sums = logsumexp(_cells(self.tempered(model), y), rows.summed(0), keepdims=True)
        first, *others = rows.split(y)
        first += jnp.where(jnp.isfinite(sums), rows.split(logs)[0] - sums, 0)
        return rows.join([first, *others])


def _cells(model: TableProjection, y: Array) -> Array:
    """The logarithms of the scaled table."""
    objective = model.objective
    return jnp.where(objective.upper > 0, objective.reference + model.rows.adjoint(y), -jnp.inf)


def _depth(model: TableProjection, y: Array) -> Array:
    """How far the mean logarithm is below the mass. One that stands in for -inf is left out."""
    depths = jnp.log(model.mass) - _cells(model, y)
    counted = depths < 1 / jnp.finfo(y.dtype).eps
    return ratio(jnp.sum(jnp.where(counted, depths, 0)), jnp.sum(counted, dtype=y.dtype))
