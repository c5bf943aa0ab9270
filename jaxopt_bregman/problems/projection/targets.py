"""Reading the totals and means that a sample should have, and the columns they refer to."""

import numbers
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...core.frames import coded, columns_of, declared_levels, holds_text, labels, numeric
from .device_rows import is_finite_column

Columns = Mapping[Hashable, np.ndarray]


class Variable(NamedTuple):
    """A column with its `goals`: one for its numbers, or one for each of its categories.

    Attributes:
        names: What to call each goal.
        values: The number in each row of the data, or the place of its category among the goals.
            Numbers that are on an accelerator stay there.
        per_household: Whether a household counts once, and not once for each member.
    """

    key: Hashable
    names: list[str]
    values: np.ndarray
    goals: np.ndarray
    is_mean: bool
    is_category: bool
    per_household: bool


def read_variables(columns: Columns, totals: Any, means: Any, households: Any) -> list[Variable]:
    """From the arguments `totals`, `means` and `household_totals` of `calibrate`."""
    if hasattr(means, "columns"):
        declared = {name for name in means.columns if declared_levels(means[name]) is not None}
        means = {name: summary(name, x, name in declared) for name, x in columns_of(means).items()}
    variables: list[Variable] = []
    for argument, given in (("totals", totals), ("means", means), ("household_totals", households)):
        if given is not None and not hasattr(given, "items"):
            raise ValueError(
                f"{argument} must map column names to their targets, but is {given!r}."
            )
        for key, goal in () if given is None else given.items():
            variables.append(_variable(columns, key, goal, argument))
    if not variables:
        raise ValueError("Give totals or means to calibrate to.")
    return variables


def column_named(columns: Columns, name: Hashable, argument: str) -> np.ndarray:
    """The column that `argument` refers to."""
    if name not in columns:
        raise ValueError(f"{argument} names the column {name!r}, but data has {list(columns)}.")
    return columns[name]


def summary(name: Hashable, column: np.ndarray, is_declared: bool, weights: Any = None) -> Any:
    """A target sample's mean, or its share of each label of text or of declared categories."""
    if not (is_declared or holds_text(column)):
        return np.average(numeric(name, column, "Leave it out."), weights=weights)
    levels, codes = coded(labels(name, column))
    counts = np.bincount(codes, weights)
    return _Shares(zip(levels, counts / counts.sum(), strict=True))


class _Shares(dict):
    """Those of a sample, in which a label that does not occur has the share zero."""


def _variable(columns: Columns, key: Hashable, goal: Any, argument: str) -> Variable:
    is_mean, per_household = argument == "means", argument == "household_totals"
    kind = "household total" if per_household else "total"
    if not hasattr(goal, "items"):
        remedy = f"Map each of its categories to a number in `{argument}`."
        values = column_named(columns, key, argument)
        if isinstance(values, np.ndarray) or not is_finite_column(values):
            values = numeric(key, np.asarray(values), remedy)
        name = f"{'mean' if is_mean else kind} of {key}"
        goal = np.array([_number(name, goal)])
        return Variable(key, [name], values, goal, is_mean, False, per_household)

    joint = isinstance(key, tuple) and key not in columns
    keys = list(key) if joint and isinstance(key, tuple) else [key]
    parts = [labels(name, np.asarray(column_named(columns, name, argument))) for name in keys]
    levels, codes = coded(list(zip(*parts, strict=True)) if joint else parts[0])
    goals = dict((goal.stack() if hasattr(goal, "columns") else goal).items())  # A cross table.
    if isinstance(goal, _Shares):
        goals = dict.fromkeys(levels, 0.0) | goals
    if unlisted := [level for level in levels if level not in goals]:
        raise ValueError(
            f"{argument}[{key!r}] has no entry for {unlisted[:10]}, which data holds. "
            f"Its categories are {list(goals)[:20]}."
        )
    names = [f"{'share' if is_mean else kind} of {key} = {level}" for level in goals]
    places = {level: place for place, level in enumerate(goals)}
    values = np.array([places[level] for level in levels], np.int32)[codes]
    wanted = np.array(list(map(_number, names, goals.values())))
    return Variable(key, names, values, wanted, is_mean, True, per_household)


def _number(name: str, value: Any) -> float:
    real = isinstance(value, numbers.Real) or getattr(value, "shape", None) == ()
    if not real or not np.isfinite(float(value)):
        raise ValueError(f"The {name} must be a finite number, but is {value!r}.")
    return float(value)
