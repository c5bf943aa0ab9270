"""What [calibration] and [balance] share: the design of a sample, and estimates from it."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...problems.projection import Calibration, Estimate
from ...problems.projection.survey.sample import METHODS
from ..config import Section
from ..inputs import Inputs
from ..readers.cells import is_missing
from ..readers.table import Table
from ..report import Columns

ESTIMATE_KEYS = (
    *("means", "totals", "categorical", "by", "skip_missing"),
    *("method", "replicates", "seed", "save_replicates"),
)
_SHOWN = 8


def design(own: Section, table: Table) -> dict[str, np.ndarray]:
    """The columns that say how the sample was drawn, as arguments."""
    keys = [key for key in ("weights", "fpc", "cluster", "strata", "household") if key in own]
    places = {key: table.find(own.text(key)) for key in keys}
    return {key: column(table, k, key not in ("weights", "fpc")) for key, k in places.items()}


def column(table: Table, k: int, holds_labels: bool | None = None) -> np.ndarray:
    """Labels or numbers. Without a word on that, the cells decide."""
    if table.is_text(k) if holds_labels is None else holds_labels:
        return np.array(table.labels(k, declared=bool(holds_labels)), object)
    return table.numbers(k)


def within(own: Section, table: Table) -> Any:
    """One number, or one for each of some columns."""
    if not isinstance(own.get("within", 0), Mapping):
        return own.number("within", 0)
    each = own.section("within")
    return {(table.names or [])[table.find(key)]: each.number(key) for key in each.values}


def estimated(
    own: Section, inputs: Inputs, table: Table, fit: Calibration
) -> tuple[dict[str, Estimate], dict[str, Columns]]:
    """What [calibration.estimate] asks for: the estimates by name, and any table of replicates."""
    method = own.choice("method", METHODS, METHODS[0])
    if method != "bootstrap":
        own.without(["replicates", "seed"], 'without method = "bootstrap"')
    if method == "linearized":
        own.without(["save_replicates"], 'with method = "linearized"')
    options = {"replicates": own.integer("replicates", 200), "seed": own.integer("seed", 0)}
    if method == "bootstrap":
        inputs.require(options["replicates"] * len(table.rows), own.at("replicates"))
    groups = [column(table, table.find(name), True) for name in own.texts("by", [])]
    by = np.array([", ".join(x) for x in zip(*groups, strict=True)], object) if groups else None
    declared = set(map(table.find, own.texts("categorical", [])))
    skips = own.flag("skip_missing", False)
    found = {}
    for key, word, estimate in (("means", "mean", fit.mean), ("totals", "total", fit.total)):
        for k in map(table.find, own.texts(key, [])):
            values = (_with_gaps if skips else column)(table, k, k in declared or None)
            name = f"{word} of {(table.names or [])[k]}"
            found[name] = estimate(values, by=by, method=method, skip_missing=skips, **options)
    if not own.flag("save_replicates", False):
        return found, {}
    saved = fit.replicate_weights(method, **options)
    names = [f"replicate {k + 1}" for k in range(len(saved.scales))]
    return found, {
        "replicates": [*zip(names, saved.weights.T, strict=True)],
        "scales": [("replicate", names), ("scale", saved.scales)],
    }


def _with_gaps(table: Table, k: int, holds_labels: bool | None) -> np.ndarray:
    known = np.array([not is_missing(cell) for cell in table.column(k)])
    rows = [row for row, kept in zip(table.rows, known, strict=True) if kept]
    values = column(dataclasses.replace(table, rows=rows), k, holds_labels)
    whole = np.full(len(known), np.nan, values.dtype)
    whole[known] = values
    return whole


def reported(estimates: Mapping[str, Estimate]) -> tuple[dict[str, str], dict[str, Columns]]:
    """The first few for the summary, and all as a table with their 95% intervals."""
    rows = [
        (name, ", ".join(map(str, group)) if isinstance(group, tuple) else str(group), own)
        for name, whole in estimates.items()
        for group, own in ([(x, whole[x]) for x in whole.groups] if whole.groups else [("", whole)])
    ]
    if not rows:
        return {}, {}
    facts = {}
    for name, group, x in rows[:_SHOWN]:
        label = f"{name}, {group}" if group else name
        facts[label] = f"{x.value:.6g}, standard error {x.standard_error:.4g}"
    cells = [(name, group, x.value, x.standard_error, *x.interval()) for name, group, x in rows]
    titles = "estimate", "group", "value", "standard error", "low", "high"
    return facts, {"estimates": [*zip(titles, zip(*cells, strict=True), strict=True)]}
