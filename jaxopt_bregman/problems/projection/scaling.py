"""Scaling an n-way table to given margins: raking, RAS and entropic optimal transport."""

import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...convex.divergences import KL, LogKL
from ...convex.projection.margins import Margins
from ...convex.projection.model import Projection
from ...convex.projection.objective import Objective
from ...convex.projection.table import TableProjection
from ...core.arrays import as_float, as_shaped, shared_dtype
from ...core.checks import Check, non_negative
from ...core.solver import Solver
from ...solvers.proportional_fitting import ProportionalFitting
from .base import ProjectionProblem, completed
from .conflict import listed

Key = int | tuple[int, ...]


class ScalingParams(NamedTuple):
    """The scaled table. It is the given one times exp(multipliers[key]) along each margin."""

    table: Array
    multipliers: dict[Key, Array]


class MatrixScaling(ProjectionProblem):
    """The table with the given margins that is nearest to `table` in KL.

    Args:
        table: Non-negative cells, with any number of axes. Zeros stay zero.
        margins: Maps an axis, or a tuple of axes, to the totals along it. Margins may overlap.
            If any key is a tuple of several axes, all are stored as tuples.
        log: Whether `table` holds logarithms, such as −cost/regularisation. -inf is a zero.
    """

    table: Array
    margins: dict[Key, Array]
    log: bool = eqx.field(static=True)

    def __init__(self, table: Any, margins: Mapping[Key, Any], *, log: bool = False) -> None:
        if not isinstance(margins, Mapping) or not margins:
            raise ValueError("margins must map axes to totals, such as {0: rows, 1: columns}.")
        dtype = shared_dtype(table) if _is_float(table) else shared_dtype(*margins.values())
        self.table, self.log = as_float("table", table, dtype), bool(log)
        if self.table.ndim == 0 or self.table.size == 0:
            raise ValueError(f"table must have axes and cells, but has shape {self.table.shape}.")
        axes = [_as_axes(key, self.table.ndim) for key in margins]
        if len({frozenset(kept) for kept in axes}) < len(axes):
            raise ValueError(f"margins names the same axes twice: {list(margins)}.")
        # JAX sorts the keys of a dict, which must therefore be of one type.
        single = all(len(kept) == 1 for kept in axes)
        self.margins = {
            kept[0] if single else kept: self._as_margin(f"margins[{key}]", totals, kept)
            for kept, (key, totals) in zip(axes, margins.items(), strict=True)
        }

    def _as_margin(self, name: str, value: Any, axes: tuple[int, ...]) -> Array:
        shape = tuple(self.table.shape[axis] for axis in axes)
        return as_shaped(name, value, shape, self.dtype, "that of the table along its axes")

    @property
    def dtype(self) -> jnp.dtype:
        return self.table.dtype

    def _axes(self) -> dict[Key, tuple[int, ...]]:
        return {key: key if isinstance(key, tuple) else (key,) for key in sorted(self.margins)}  # type: ignore[type-var]

    def _rows(self) -> Margins:
        kept = tuple(tuple(sorted(axes)) for axes in self._axes().values())
        return Margins(self.table.shape, kept, self.dtype)

    def _joined(self, margins: Mapping[Key, Array]) -> Array:
        axes = self._axes()
        return self._rows().join([margins[key].transpose(np.argsort(axes[key])) for key in axes])

    def _split(self, vector: Array) -> dict[Key, Array]:
        rows = self._rows()
        return {
            key: jnp.squeeze(block, rows.summed(k)).transpose(np.argsort(np.argsort(axes)))
            for k, ((key, axes), block) in enumerate(
                zip(self._axes().items(), rows.split(vector), strict=True)
            )
        }

    def stated(self) -> Projection:
        objective, b = (
            Objective(LogKL() if self.log else KL(), self.table),
            self._joined(self.margins),
        )
        return Projection(objective, self._rows(), b, b, True)

    def projection(self) -> TableProjection:
        return TableProjection.of(self.stated())

    table_projection = projection

    def default_solver(self) -> Solver:
        return ProportionalFitting()

    def pack(self, x: Array, y: Array) -> ScalingParams:
        return ScalingParams(x, self._split(self._rows().canonical(y)))

    def unpack(self, params: ScalingParams) -> tuple[Array, Array]:
        return params.table, self._joined(params.multipliers)

    def checks(self) -> list[Check]:
        margins = [non_negative(f"margins[{key}]", totals) for key, totals in self.margins.items()]
        return [*self.stated().objective.divergence.checks("table", self.table), *margins]

    def as_params(self, params: Any) -> ScalingParams:
        pair = isinstance(params, tuple) and len(params) == 2 and isinstance(params[1], Mapping)
        table = params[0] if pair else params
        table = as_shaped("params.table", table, self.table.shape, self.dtype, "like the table")
        if not pair:
            return completed(self, table)
        if set(params[1]) != set(self.margins):
            raise ValueError(
                f"multipliers must have the keys {list(self.margins)}, not {list(params[1])}."
            )
        return ScalingParams(
            table,
            {
                k: self._as_margin(f"multipliers[{k}]", params[1][k], axes)
                for k, axes in self._axes().items()
            },
        )

    def conflict(self, params: ScalingParams) -> tuple[str, dict[Key, Array]]:
        model = self.projection()
        worst, direction = model.disagreement()
        if worst > model.rounding:
            return self._disagreement(self._split(direction)), self._split(direction)
        empty = (model.rows.apply((model.objective.upper > 0).astype(self.dtype)) == 0) & (
            model.lower > 0
        )
        if jnp.any(empty):
            head = "These totals are positive, but all of their cells are zero or must become zero"
            direction = empty.astype(self.dtype)
            return f"{head}: {self._entries(direction)}.", self._split(direction)
        # A constant in one margin only restates the total, so what stands out from it is to blame.
        direction = self.unpack(params)[1]
        blamed = model.rows.join([b - jnp.median(b) for b in model.rows.split(direction)])
        first, *rest = model.rows.split(direction)
        direction = model.rows.join([first - model.peak(direction), *rest])
        head = "No table with these zero cells has these margins. Most to blame are"
        return f"{head}: {self._entries(jnp.where(model.lower > 0, blamed, 0))}.", self._split(
            direction
        )

    def _disagreement(self, signs: dict[Key, Array]) -> str:
        keys = [key for key, sign in signs.items() if jnp.any(sign != 0)]
        sums = [float(jnp.vdot(jnp.abs(signs[key]), self.margins[key])) for key in keys]
        digits = next(
            d for d in range(7, 18) if f"{sums[0]:.{d}g}" != f"{sums[1]:.{d}g}" or d == 17
        )
        own, other = (self._axes()[key] for key in keys)
        index = np.argwhere(np.asarray(signs[keys[0]]))[0]
        shared = [
            f"axis {axis} is {i}" for axis, i in zip(own, index, strict=True) if axis in other
        ]
        where = f" where {' and '.join(shared)}" if shared else ""
        return (
            f"The margins must have the same total{where}, but margins[{keys[0]}] sums to "
            f"{sums[0]:.{digits}g} and margins[{keys[1]}] to {sums[1]:.{digits}g}."
        )

    def _entries(self, blame: Array) -> str:
        """The entries of the margins in which `blame` is large, the largest first."""
        found = [
            (
                -abs(float(sizes[index])),
                f"margins[{key}]{list(map(int, index))} = {self.margins[key][index]:.7g}",
            )
            for key, sizes in self._split(blame).items()
            for index in map(tuple, np.argwhere(np.abs(sizes) >= jnp.max(jnp.abs(blame)) / 4))
        ]
        return listed([name for _, name in sorted(found)])


def _as_axes(key: Any, ndim: int) -> tuple[int, ...]:
    try:
        axes = [operator.index(axis) for axis in (key if isinstance(key, tuple) else (key,))]
    except TypeError:
        axes = [ndim]
    if not all(-ndim <= axis < ndim for axis in axes) or len({a % ndim for a in axes}) < len(axes):
        raise ValueError(
            f"margins has the key {key!r}, which is not an axis or a tuple of distinct axes "
            f"of a table with {ndim} axes."
        )
    return tuple(axis % ndim for axis in axes)


def _is_float(table: Any) -> bool:
    """A table of counts leaves the precision to its margins."""
    return getattr(getattr(table, "dtype", None), "kind", "") in ("f", "V")  # V is bfloat16.
