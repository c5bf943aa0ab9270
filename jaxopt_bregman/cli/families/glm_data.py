"""What a [glm] table says of its data: features, responses, and values for each feature."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..config import Section
from ..job import Job
from ..readers.any_array import known_kind
from ..readers.arrays import SVMLIGHT, read_svmlight
from ..readers.names import find, finder, listed
from ..report import numbered
from .covariates import COVARIATE_KEYS, classes, covariates, levels_of

PER_SAMPLE = "sample_weight", "offset"
_LABELLED = "logistic", "multinomial"


class _Data(NamedTuple):
    X: Any
    y: Any
    names: list[str]
    per_sample: dict[str, Any]


def read_data(own: Section, job: Job, family: str, intercept: bool) -> _Data:
    """From arrays, a table or an svmlight file."""
    inputs, of_a_table = job.inputs, ["response", "event", *COVARIATE_KEYS]
    if "X" in own:
        own.without(["data", *of_a_table], "beside X")
        X, rows, names, *_ = inputs.matrix(own, "X", sparse=True)
        y: Any = inputs.like(own, "y", rows, None) if family in ("multinomial", "cox") else None
        y = (
            y
            if y is not None and y.ndim == 2 and 1 not in y.shape
            else inputs.vector(own, "y", rows)
        )
        return _Data(
            X, y, numbered(names, X.shape[1]), inputs.vectors(own, (*PER_SAMPLE, "strata"), rows)
        )
    source = inputs.source(own, "data")
    own.without(["y"], "without X")
    if known_kind(source) in SVMLIGHT:
        own.without(of_a_table, "for an svmlight file")
        return _Data(*read_svmlight(source), inputs.vectors(own, (*PER_SAMPLE, "strata")))
    table = inputs.table(own, "data")
    roles = {key: table.find(own.text(key)) for key in (*PER_SAMPLE, "strata") if key in own}
    response = table.find(own.text("response"))
    y = classes(table, response) if family in _LABELLED else table.numbers(response)
    taken = [response, *roles.values()]
    if family == "cox":
        taken.append(table.find(own.text("event")))
        y = np.stack([y, table.numbers(taken[-1])], axis=1)
    columns = covariates(own, table, taken)
    per_sample = {
        key: table.labels(k, declared=True) if key == "strata" else table.numbers(k)
        for key, k in roles.items()
    }
    X, names = _design(job, columns, intercept)
    return _Data(X, y, names, per_sample)


def _design(job: Job, columns: Mapping[str, np.ndarray], intercept: bool) -> tuple[Any, list[str]]:
    """A category gets an indicator for each level, but the intercept stands for its first."""
    levels = {k: levels_of(x) for k, x in columns.items() if x.dtype == object}
    rows = len(next(iter(columns.values())))
    job.inputs.require(rows * (len(columns) + sum(map(len, levels.values()))), "The design matrix")
    features = []
    for name, column in columns.items():
        if name in levels:
            kept = levels[name][intercept and len(levels[name]) > 1 :]
            features += [(f"{name} = {level}", column == level) for level in kept]
        else:
            features.append((name, column))
    return np.stack([x for _, x in features], axis=1, dtype=float), [x for x, _ in features]


def encoded(own: Section, job: Job, y: Any, family: str) -> tuple[Any, list[str] | None]:
    """The responses as the library takes them, and the names of any classes."""
    if family != "logistic":
        own.without(["positive"], f"for the {family} family")
    if family not in _LABELLED or np.ndim(y) != 1:
        return y, None
    labels = y if isinstance(y, list) else [f"{x:.15g}" for x in y]
    levels = levels_of(labels)
    if "nan" in levels:
        raise ValueError(f"{own.at('y')} is NaN at position {labels.index('nan') + 1}.")
    if family == "logistic" and len(levels) != 2:
        raise ValueError(
            f"A logistic model needs two labels, but the response has {len(levels)}: "
            f"{listed(levels)}. Mend the odd ones, or set {own.at('family')}."
        )
    if "positive" in own:
        given = own.get("positive")
        name = str(given) if isinstance(given, bool) else own.text("positive")
        levels.append(levels.pop(find(name, levels, "label", "The response")))
    job.inputs.require(len(labels) * len(levels), "The table of classes")
    codes = {level: code for code, level in enumerate(levels)}
    return np.array([codes[label] for label in labels]), levels


def standardising(own: Section, X: Any, weights: Any, intercept: bool) -> tuple[Any, Any]:
    """What to subtract from each column, and divide it by. A sparse matrix is only scaled."""
    samples, features = X.shape
    zeros, sparse = np.zeros(features), scipy.sparse.issparse(X)
    if not own.flag("standardize", False):
        return zeros, zeros + 1
    usable = np.shape(weights) == (samples,) and weights.min() >= 0 and weights.max() > 0
    shares = weights / weights.sum() if usable else np.full(samples, 1 / samples)
    mean = shares @ X
    variance = shares @ X.power(2) - mean**2 if sparse else shares @ (X - mean) ** 2
    rounding = 4 * samples * np.finfo(float).eps
    varies = variance > (rounding if sparse else rounding**2) * mean**2
    centre = np.nan_to_num(mean, posinf=0, neginf=0) if intercept and not sparse else zeros
    return centre, np.sqrt(np.where(varies, variance, 1))


def read_factors(own: Section, job: Job, names: list[str]) -> np.ndarray | None:
    """By name, the features that are not mentioned keep the factor one."""
    if "penalty_factor" not in own:
        return None
    values, labels, *_ = job.inputs.labelled_vector(own, "penalty_factor")
    if labels is None:
        return values
    factors = np.ones(len(names))
    factors[list(map(finder(names, "feature", "The model"), labels))] = values
    return factors


def read_groups(own: Section, names: list[str]) -> list[Any] | None:
    """`true` makes a group of each category's indicators. A table also joins some columns."""
    given = own.get("groups") if "groups" in own else False
    if given is False:
        return None
    labels: list[Any] = [name.partition(" = ")[0] for name in names]
    if given is not True:
        columns, section = list(dict.fromkeys(labels)), own.section("groups")
        place = finder(columns, "column", "The model")
        joined: dict[str, str] = {}
        for group in section.values:
            for column in (columns[place(name)] for name in section.texts(group)):
                if joined.setdefault(column, group) != group:
                    raise ValueError(f"{own.at('groups')} lists {column!r} in two groups.")
        labels = [(joined[label],) if label in joined else label for label in labels]
    return labels
