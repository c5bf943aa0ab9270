"""Reading the totals and means that a sample should have, and the columns they refer to."""

import numbers
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...core.frames import columns_of, holds_text, labels, numeric

Columns = Mapping[Hashable, np.ndarray]


class Target(NamedTuple):
    """The weighted total or mean of `values` should be `goal`."""

    variable: Hashable
    name: str
    values: np.ndarray
    goal: float
    is_mean: bool
    is_category: bool


def read_targets(columns: Columns, totals: Any, means: Any) -> list[Target]:
    """One target per number and per category."""
    if hasattr(means, "columns"):
        kinds = {name: str(means[name].dtype).lower() for name in means.columns}
        means = {name: _summary(name, x, kinds[name]) for name, x in columns_of(means).items()}
    targets: list[Target] = []
    for argument, given in (("totals", totals), ("means", means)):
        if given is not None and not hasattr(given, "items"):
            raise ValueError(
                f"{argument} must map column names to their targets, but is {given!r}."
            )
        for variable, goal in () if given is None else given.items():
            targets += _of_variable(columns, variable, goal, argument)
    if not targets:
        raise ValueError("Give totals or means to calibrate to.")
    return targets


def column_named(columns: Columns, name: Hashable, argument: str) -> np.ndarray:
    """The column that `argument` refers to."""
    if name not in columns:
        raise ValueError(f"{argument} names the column {name!r}, but data has {list(columns)}.")
    return columns[name]


def _summary(name: Hashable, column: np.ndarray, kind: str) -> Any:
    """A target sample's mean, or its share of each label."""
    if not holds_text(column) and not kind.startswith("categor"):
        return numeric(name, column, "Leave it out of `means`.").mean()
    levels, codes = _coded(labels(name, column))
    return _Shares(zip(levels, np.bincount(codes) / len(codes), strict=True))


class _Shares(dict):
    """Those of a sample, in which a label that does not occur has the share zero."""


def _of_variable(
    columns: Columns, variable: Hashable, goal: Any, argument: str
) -> Iterator[Target]:
    is_mean = argument == "means"
    if not hasattr(goal, "items"):
        remedy = f"Map each of its categories to a number in `{argument}`."
        values = numeric(variable, column_named(columns, variable, argument), remedy)
        name = f"{'mean' if is_mean else 'total'} of {variable}"
        yield Target(variable, name, values, _number(name, goal), is_mean, False)
        return

    joint = isinstance(variable, tuple) and variable not in columns
    names = list(variable) if joint and isinstance(variable, tuple) else [variable]
    parts = [labels(name, column_named(columns, name, argument)) for name in names]
    levels, codes = _coded(list(zip(*parts, strict=True)) if joint else parts[0])
    goals = dict((goal.stack() if hasattr(goal, "columns") else goal).items())  # A cross table.
    if isinstance(goal, _Shares):
        goals = dict.fromkeys(levels, 0.0) | goals
    if unlisted := [level for level in levels if level not in goals]:
        raise ValueError(
            f"{argument}[{variable!r}] has no entry for {unlisted[:10]}, which data holds. "
            f"Its categories are {list(goals)[:20]}."
        )
    for level, number in goals.items():
        name = f"{'share' if is_mean else 'total'} of {variable} = {level}"
        values = codes == levels.get(level, -1)
        yield Target(variable, name, values, _number(name, number), is_mean, True)


def _coded(values: list[Hashable]) -> tuple[dict[Hashable, int], np.ndarray]:
    """The distinct labels with their numbers, and the number of each entry."""
    levels = {level: code for code, level in enumerate(dict.fromkeys(values))}
    return levels, np.fromiter(map(levels.__getitem__, values), np.intp, len(values))


def _number(name: str, value: Any) -> float:
    real = isinstance(value, numbers.Real) or getattr(value, "shape", None) == ()
    if not real or not np.isfinite(value):
        raise ValueError(f"The {name} must be a finite number, but is {value!r}.")
    return float(value)
