"""Naming the margins that no table can have together."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from .conflict import listed
from .layout import Layout
from .table import TableProjection


def explain_margins(model: TableProjection, layout: Layout, direction: Array) -> tuple[str, Array]:
    """A message, and a direction that is at most zero on every cell that may be positive."""
    rows, totals = model.rows, model.lower
    worst, signs = model.disagreement()
    if worst > model.rounding:
        return _disagreement(layout, totals, signs), signs

    cells = rows.apply((model.objective.upper > 0).astype(totals.dtype))
    empty = ((cells == 0) & (totals > 0)).astype(totals.dtype)
    if jnp.any(empty):
        head = "These totals are positive, but all of their cells are zero or must become zero"
        return f"{head}: {_entries(layout, totals, empty)}.", empty

    # A constant in one margin only restates the total, so what stands out from it is to blame.
    first, *rest = rows.split(direction)
    blame = rows.join([block - jnp.median(block) for block in (first, *rest)])
    names = _entries(layout, totals, jnp.where(totals > 0, blame, 0))
    message = f"No table with these zero cells has these margins. Most to blame are: {names}."
    return message, rows.join([first - model.peak(direction), *rest])


def _disagreement(layout: Layout, totals: Array, direction: Array) -> str:
    margins, signs = layout.split(totals), layout.split(direction)
    own, other = (key for key in signs if jnp.any(signs[key]))
    sums = [float(jnp.vdot(jnp.abs(signs[key]), margins[key])) for key in (own, other)]
    digits = next((d for d in range(7, 17) if f"{sums[0]:.{d}g}" != f"{sums[1]:.{d}g}"), 17)
    place = zip(layout.axes[own], np.argwhere(np.asarray(signs[own]))[0], strict=True)
    shared = [f"axis {axis} is {index}" for axis, index in place if axis in layout.axes[other]]
    where = f" where {' and '.join(shared)}" if shared else ""
    return (
        f"The margins must have the same total{where}, but margins[{own}] sums to "
        f"{sums[0]:.{digits}g} and margins[{other}] to {sums[1]:.{digits}g}. If they were "
        "rounded, rescale them to agree."
    )


def _entries(layout: Layout, totals: Array, blame: Array) -> str:
    """The entries of the margins in which `blame` is large, the largest first."""
    margins, large, found = layout.split(totals), float(jnp.max(jnp.abs(blame))) / 4, []
    for key, block in layout.split(jnp.abs(blame)).items():
        sizes, values = np.asarray(block), np.asarray(margins[key])
        for index in np.argwhere(sizes >= large).tolist():
            found.append((-sizes[*index], f"margins[{key}]{index} = {values[*index]:.7g}"))
    return listed([name for _, name in sorted(found, key=lambda entry: entry[0])])
