"""Naming the rows of an infeasible projection that conflict.

The direction that proves infeasibility usually involves rows that are not to blame. They are left
out, in ever smaller groups, for as long as the rest is still proved infeasible (the deletion
filter of Chinneck and Dravnieks, 1991).
"""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.compilation import compiled
from ...core.padding import padded
from ...core.request import make_request
from ...core.running import run
from ...core.status import Status
from ...numerics.algebra import ratio

_MAX_SOLVES, _MAX_STEPS, _MAX_NAMES = 64, 60, 12


def listed(names: Sequence[str]) -> str:
    """Some names in a sentence."""
    more = f"; and {len(names) - _MAX_NAMES} more" if len(names) > _MAX_NAMES else ""
    return "; ".join(names[:_MAX_NAMES]) + more


def explain_rows(problem: Any, direction: Array) -> tuple[str, Array]:
    """A message, and a separating direction with as few rows as could be found."""
    grown = padded(problem, make_request(problem)).problem
    direction = _thinned(grown, _with_forcing_rows(grown, direction))
    names = listed([problem.row_name(row) for row in np.flatnonzero(direction)])
    cancels = _cancels(grown, direction)
    where = "in the domain of the divergence" if problem.bounds is None else "within its bounds"
    head = "These constraints contradict each other" if cancels else f"No x {where} meets all of"
    return f"{head}: {names}.", direction


@compiled
def _cancels(problem: Any, direction: Array) -> Array:
    model = problem.stated()
    size = model.rows.adjoint_magnitudes(jnp.abs(direction))
    return jnp.all(jnp.abs(model.rows.adjoint(direction)) <= model.rounding**0.5 * size)


@compiled
def _with_forcing_rows(problem: Any, direction: Array) -> Array:
    """Add the rows that pin entries to zero, where the proof relies on that."""
    stated = problem.stated()
    forcing, rows = stated.forcing(), stated.rows
    pinned = stated.presolved().objective.pinned
    rate = jnp.where(pinned, jnp.maximum(rows.adjoint(direction), 0), 0)
    factor = jnp.max(ratio(rate, rows.adjoint(forcing)))
    return direction - jnp.where(rows.magnitudes(rate) > 0, factor * forcing, 0)


def _thinned(problem: Any, direction: Array) -> Array:
    involved, solves = np.asarray(direction != 0), 0
    size = int(involved.sum())
    while size > 1:
        size, order = (size + 1) // 2, np.flatnonzero(involved)
        for start in range(0, len(order), size):
            rest = involved.copy()
            rest[order[start : start + size]] = False
            if solves == _MAX_SOLVES or not 0 < rest.sum() < involved.sum():
                continue
            smaller, solves = problem.keeping(jnp.asarray(rest)), solves + 1
            solution = run(smaller, make_request(smaller, max_steps=_MAX_STEPS))
            if int(solution.status) == Status.INFEASIBLE:
                direction = _with_forcing_rows(smaller, solution.params.multipliers)
                involved = np.asarray(direction != 0)
    return direction
