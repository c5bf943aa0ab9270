"""Scaling an n-way table to given margins: raking, RAS and entropic optimal transport."""

import operator
from collections.abc import Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.arrays import as_float, as_shaped, is_narrower, shared_dtype
from ...core.checks import Check, non_negative
from ...core.compilation import compiled
from ...core.frames import in_order
from ...core.padding import Padding, recast
from ...core.solver import Solver
from ...numerics.algebra import Real, sum_rounding
from ...numerics.matrices.queries import is_plain
from .base import ProjectionProblem, completed
from .divergences import KL, LogKL
from .extent import Extent
from .forecast import spans_widely
from .host import longer
from .layout import Key, Layout
from .margin_conflict import explain_margins
from .model import Projection
from .objective import Objective
from .padding import grown_slices
from .solvers.proportional_fitting import ProportionalFitting
from .table import TableProjection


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
        labels = table.axes if hasattr(table, "reindex") else None
        table = table if labels is None else table.to_numpy()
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
            kept[0] if single else kept: self._as_margin(f"margins[{key}]", totals, kept, labels)
            for kept, (key, totals) in zip(axes, margins.items(), strict=True)
        }
        if any(is_narrower(totals, dtype) for totals in margins.values()):
            self.margins = _reconciled(self.table, self.margins, None)

    def widened(self) -> "MatrixScaling":
        margins = _reconciled(self.table, self.margins, self._layout().rows.extent)
        return eqx.tree_at(lambda own: own.margins, self, margins)

    def padding(self, solver: Solver) -> Padding | None:
        """More slices, all empty. Only `ProportionalFitting` takes them."""
        own = type(self) is MatrixScaling and type(solver) is ProportionalFitting
        changes = grown_slices(self, self._layout()) if own else None
        if changes is None:
            return None
        given = ScalingParams(self.table, self.margins)
        grown = ScalingParams(changes["table"], changes["margins"])

        def crop(x: Any, like: Array) -> np.ndarray:
            return x[..., *map(slice, like.shape)]

        return Padding(
            recast(self, _Padded, changes),
            lambda params: jax.tree.map(lambda x, like: longer(x, like.shape), params, grown),
            lambda params: jax.tree.map(crop, params, given),
            lambda name, grid: None,
        )

    def _as_margin(self, name: str, value: Any, axes: tuple[int, ...], labels: Any = None) -> Array:
        for own, axis in enumerate(axes if labels else ()):
            value = in_order(name, value, labels[axis], own)
        shape = tuple(self.table.shape[axis] for axis in axes)
        return as_shaped(name, value, shape, self.dtype, "that of the table along its axes")

    @property
    def dtype(self) -> jnp.dtype:
        return self.table.dtype

    def _layout(self) -> Layout:
        return Layout.of(self.table, self.margins)

    def stated(self) -> Projection:
        layout, divergence = self._layout(), LogKL() if self.log else KL()
        b = layout.join(self.margins)
        objective = Objective(divergence, self.table, extent=layout.rows.extent)
        return Projection(objective, layout.rows, b, b, True)

    def projection(self) -> TableProjection:
        return TableProjection.of(self.stated())

    table_projection = projection

    def may_crawl(self) -> bool:
        """Whether concrete data suggest that sweeps alone will be slow."""
        return not is_plain(self.table) or spans_widely(self.table, self.log)

    def default_solver(self) -> Solver:
        return ProportionalFitting()

    def pack(self, x: Array, y: Array) -> ScalingParams:
        layout = self._layout()
        return ScalingParams(x, layout.split(layout.rows.canonical(y)))

    def unpack(self, params: ScalingParams) -> tuple[Array, Array]:
        return params.table, self._layout().join(params.multipliers)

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
        multipliers = {
            key: self._as_margin(f"multipliers[{key}]", params[1][key], axes)
            for key, axes in self._layout().axes.items()
        }
        return ScalingParams(table, multipliers)

    def conflict(self, params: ScalingParams) -> tuple[str, dict[Key, Array]]:
        layout = self._layout()
        message, direction = explain_margins(self.projection(), layout, self.unpack(params)[1])
        return message, layout.split(direction)


class _Padded(MatrixScaling):
    """Only the slices within the `extent` are the caller's. `recast` makes one."""

    extent: Extent

    def _layout(self) -> Layout:
        return Layout.of(self.table, self.margins, self.extent)


@compiled
def _reconciled(table: Array, margins: dict[Key, Array], extent: Extent | None) -> dict[Key, Array]:
    """Margins that have been through float32 agree only to its rounding."""
    layout = Layout.of(table, margins)
    rounding: Real = 2 * sum_rounding(table.size, jnp.dtype(jnp.float32))
    if extent is not None:
        rounding = 2 * float(np.finfo(np.float32).eps) * extent.roundings
    return layout.split(layout.rows.reconciled(layout.join(margins), rounding))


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
