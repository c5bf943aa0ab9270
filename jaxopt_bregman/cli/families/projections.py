"""[projection], [scaling] and [young]."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ... import plot
from ...plot.canvas import names_for
from ...problems.projection import BregmanProjection, MatrixScaling, YoungProgram
from ..config import Section
from ..inputs import Names
from ..job import Family, Job
from ..parts import DIVERGENCES, part
from ..readers.matrix import Labelled
from ..report import Columns, Report, as_table, heading, largest, numbered

_NAMED_TICKS = 30


def _project(own: Section, job: Job) -> Report:
    inputs = job.inputs
    A, rows, names, *_ = inputs.matrix(own, "A", sparse=True)
    reference = inputs.vector(own, "reference", names)
    options = inputs.vectors(own, ["b", "lower", "upper"], rows)
    if "divergence" in own:
        options["divergence"] = part(inputs, own, "divergence", DIVERGENCES, (names, None))
    bounds = inputs.limits(own, "bounds", names)
    outcome = job.solve(BregmanProjection(reference, A, bounds=bounds, names=rows, **options))
    x, multipliers = outcome.params
    answer = {
        heading("x", x): largest(x, names),
        heading("multipliers", multipliers): largest(multipliers, rows),
    }
    start = np.broadcast_to(reference, x.shape)
    tables = {
        "answer": [("entry", numbered(names, len(x))), ("reference", start), ("x", x)],
        "constraints": [
            ("row", numbered(rows, len(multipliers))),
            ("value", A @ x),
            ("multiplier", multipliers),
        ],
    }

    def draw(ax: Any) -> None:
        _draw_point(x, names, start, ax)

    return Report(outcome, answer, tables, draw)


def _draw_point(x: np.ndarray, names: Names, start: np.ndarray, ax: Any) -> None:
    """Many entries without names are better seen in a histogram."""
    names = numbered(names, len(x)) if len(x) <= _NAMED_TICKS else names
    plot.weights(x, names=names, reference=start, label="x", ax=ax)


def _scale(own: Section, job: Job) -> Report:
    transport = "cost" in own
    own.without(
        *((["table", "log"], "beside cost") if transport else (["regularization"], "without cost"))
    )
    given = job.inputs.array(own, "cost" if transport else "table")
    start, log = given.values, transport or own.flag("log", False)
    if transport:
        if not 0 < (regularization := own.number("regularization")) < np.inf:
            raise ValueError(f"{own.at('regularization')} must be positive and finite.")
        start = -start / regularization
    outcome = job.solve(MatrixScaling(start, _margins(own, job, given), log=log))
    table = outcome.params.table
    answer: dict[str, Any] = {
        "shape": " × ".join(map(str, table.shape)),
        "total": float(table.sum()),
    }
    if transport:
        answer["transport cost"] = float(table[table > 0] @ given.values[table > 0])
    elif not log and (start > 0).any():
        factors = table[start > 0] / start[start > 0]
        answer["cells were multiplied by"] = f"{factors.min():.4g} to {factors.max():.4g}"

    def draw(ax: Any) -> None:
        face = np.atleast_2d(table.sum(axis=tuple(range(2, table.ndim))))
        ax.figure.colorbar(
            ax.imshow(face, aspect="auto", cmap="Blues", vmin=0), label="scaled table"
        )
        for axis, names in ((ax.yaxis, given.rows), (ax.xaxis, given.columns)):
            if names and len(names) <= _NAMED_TICKS and table.ndim == 2:
                axis.set_ticks(range(len(names)), names_for(names, len(names)))
                ax.tick_params(axis="x", labelrotation=45)

    return Report(outcome, answer, {"answer": _cells(table, given)}, draw)


def _margins(own: Section, job: Job, given: Labelled) -> Mapping[Any, np.ndarray]:
    inputs, margins = job.inputs, own.section("margins")
    labels = {0: given.rows, 1: given.columns} if given.values.ndim == 2 else {}
    found: dict[Any, np.ndarray] = {
        axis: inputs.vector(own, key, labels.get(axis))
        for axis, key in enumerate(("row_totals", "column_totals"))
        if key in own
    }
    for key in margins.values:
        if not all(axis.strip().isdecimal() for axis in key.split(",")):
            raise ValueError(f'{margins.at(key)} must be named by its axes, such as "0" or "0,1".')
        first, *rest = map(int, key.split(","))
        if not rest and first in found:
            raise ValueError(f"{margins.at(key)} gives the totals of axis {first} a second time.")
        if rest:
            found[first, *rest] = inputs.array(margins, key).values
        else:
            found[first] = inputs.vector(margins, key, labels.get(first))
    if not found:
        raise ValueError(f"[{own.name}] needs row_totals, column_totals or margins.")
    return found


def _cells(table: np.ndarray, given: Labelled) -> Columns:
    if table.ndim == 2:
        return as_table(table, given.rows, given.columns)
    places = [(f"axis {k}", x.ravel()) for k, x in enumerate(np.indices(table.shape))]
    return [*places, ("cell", table.ravel())]


class _Power(eqx.Module):
    """φ(x) = scale·x^exponent."""

    scale: Array
    exponent: Array

    def __init__(self, scale: float = 1.0, exponent: float = -1.0) -> None:
        self.scale, self.exponent = jnp.asarray(scale), jnp.asarray(exponent)

    def __call__(self, x: Array) -> Array:
        return self.scale * x**self.exponent


class _NegativeLog(eqx.Module):
    """φ(x) = −scale·log x."""

    scale: Array

    def __init__(self, scale: float = 1.0) -> None:
        self.scale = jnp.asarray(scale)

    def __call__(self, x: Array) -> Array:
        return -self.scale * jnp.log(x)


def _young(own: Section, job: Job) -> Report:
    inputs = job.inputs
    A, _, names, *_ = inputs.matrix(own, "A")
    phi = part(inputs, own, "phi", {"Power": _Power, "NegativeLog": _NegativeLog})
    if any(map(np.ndim, jax.tree.leaves(phi))):
        raise ValueError(f"{own.at('phi')} takes single numbers.")
    x_hat, z_hat = (inputs.vector(own, key, names) for key in ("x_hat", "z_hat"))
    outcome = job.solve(YoungProgram(A, x_hat, z_hat, phi=phi))
    x, z, _ = outcome.params
    answer = {heading("x", x): largest(x, names), heading("z", z): largest(z, names)}
    table = [("entry", numbered(names, len(x))), ("x", x), ("z", z)]

    def draw(ax: Any) -> None:
        _draw_point(x, names, x_hat, ax)

    return Report(outcome, answer, {"answer": table}, draw)


PROJECTION = Family(
    "the nearest point under linear constraints",
    ("reference", "A", "b", "lower", "upper", "bounds", "divergence"),
    _project,
)
SCALING = Family(
    "scaling a table to its margins",
    ("table", "log", "cost", "regularization", "row_totals", "column_totals", "margins"),
    _scale,
)
YOUNG = Family("Young programmes", ("A", "x_hat", "z_hat", "phi"), _young)
