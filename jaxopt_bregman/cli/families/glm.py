"""[glm]: regression on the columns of a table, or on a matrix."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.sparse

from ... import plot
from ...core.status import Status
from ...problems.glm import GLM, bootstrap, cross_validate, stability_selection
from ...problems.glm.families import FAMILIES
from ...problems.glm.prediction import fitted_baseline
from ...problems.glm.selection.metrics import METRICS
from ..config import Section
from ..job import Family, Job
from ..readers.any_array import known_kind
from ..readers.arrays import SVMLIGHT, read_svmlight
from ..readers.names import find, finder, listed
from ..report import Outcome, Report, Sweep, heading, largest, numbered
from .covariates import COVARIATE_KEYS, classes, covariates, levels_of

_PENALTIES = "l1", "l2", "radius"
_PARAMETERS = "power", "dispersion"
_PER_SAMPLE = "sample_weight", "offset"
_KEYS = (
    *("data", "response", *COVARIATE_KEYS, "X", "y", "family", "positive", "standardize"),
    *(*_PENALTIES, "fit_intercept", *_PER_SAMPLE, "penalty_factor", "bounds", "folds", "rule"),
    *(*_PARAMETERS, "event", "strata", "groups", "metric", "bootstrap", "stability_selection"),
)
_LABELLED = "logistic", "multinomial"


class _Data(NamedTuple):
    X: Any
    y: Any
    names: list[str]
    per_sample: dict[str, Any]


def _run(own: Section, job: Job) -> Report:
    family, intercept = own.choice("family", FAMILIES, "logistic"), own.flag("fit_intercept", True)
    own.without(["event", "strata"] * (family != "cox"), f"for the {family} family")
    absorbs_shifts = intercept or family == "cox"
    X, y, names, per_sample = _read(own, job, family, absorbs_shifts)
    y, levels = _encoded(own, job, y, family)
    centre, scale = _standardising(own, X, per_sample.get("sample_weight"), absorbs_shifts)
    if own.flag("standardize", False):
        X = (
            X @ scipy.sparse.diags_array(1 / scale)
            if scipy.sparse.issparse(X)
            else (X - centre) / scale
        )
    bounds = job.inputs.limits(own, "bounds", names)
    problem = GLM(
        X,
        y,
        family=family,
        fit_intercept=intercept,
        penalty_factor=_penalty_factor(own, job, names),
        bounds=bounds and tuple(x * scale if x.shape in ((), scale.shape) else x for x in bounds),
        groups=_groups(own, names),
        **{name: own.number(name) for name in (*_PENALTIES, *_PARAMETERS) if name in own},
        **per_sample,
    )
    own.without(["rule", "metric"] * ("folds" not in own), "without folds")
    outcome = _cross_validated(own, job, problem) if "folds" in own else job.solve(problem)

    fitted = outcome.params.coef.reshape(len(names), -1)
    coef = fitted / scale[:, None]
    constant = np.ravel(outcome.params.intercept) - centre @ coef * problem.fit_intercept
    titles = numbered(levels, coef.shape[1]) if family == "multinomial" else ["coefficient"]
    terms = [f"{x}, {k}" for x in names for k in titles] if family == "multinomial" else names
    answer: dict[str, Any] = {"data": f"{X.shape[0]} samples, {len(names)} features"}
    if family == "logistic" and levels:
        answer["model"] = f"the log odds of {levels[1]!r} against {levels[0]!r}"
    answer["non-zero coefficients"] = int(np.count_nonzero(coef))
    if problem.fit_intercept and len(constant) == 1:
        answer["intercept"] = float(constant[0])
    unit = "coefficient per standard deviation" if own.flag("standardize", False) else "coefficient"
    answer[heading(unit.replace("coefficient", "coefficients"), fitted)] = largest(fitted, terms)
    table = [("term", ["(intercept)", *names])]
    table += zip(titles, np.vstack([constant, coef]).T, strict=True)
    reported = problem
    if (sweep := outcome.sweep) is not None:
        reported = dataclasses.replace(
            problem, **{k: x[sweep.index] for k, x in sweep.over.items()}
        )
    tables: dict[str, Any] = {"answer": table + _resampled(own, job, reported, centre, scale)}
    if family == "cox":
        tables["baseline"] = _baseline(problem, outcome.params, centre / scale)

    def draw(ax: Any) -> None:
        kept = np.flatnonzero(fitted) if fitted.any() else np.arange(fitted.size)
        plot.weights(fitted.ravel()[kept], names=[terms[k] for k in kept], label=unit, ax=ax)

    def draw_sweep(sweep: Sweep, ax: Any) -> None:
        plot.path(sweep.solutions, sweep.over, names=terms, ax=ax).set_ylabel(unit)

    shape = outcome.params.intercept.shape
    arrays = {"coef": coef.reshape(-1, *shape), "intercept": constant.reshape(shape)}
    arrays |= {"centre": centre, "scale": scale}
    return Report(outcome, answer, tables, draw, draw_sweep, arrays)


def _read(own: Section, job: Job, family: str, intercept: bool) -> _Data:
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
            X, y, numbered(names, X.shape[1]), inputs.vectors(own, (*_PER_SAMPLE, "strata"), rows)
        )
    source = inputs.source(own, "data")
    own.without(["y"], "without X")
    if known_kind(source) in SVMLIGHT:
        own.without(of_a_table, "for an svmlight file")
        return _Data(*read_svmlight(source), inputs.vectors(own, (*_PER_SAMPLE, "strata")))
    table = inputs.table(own, "data")
    roles = {key: table.find(own.text(key)) for key in (*_PER_SAMPLE, "strata") if key in own}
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


def _encoded(own: Section, job: Job, y: Any, family: str) -> tuple[Any, list[str] | None]:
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


def _standardising(own: Section, X: Any, weights: Any, intercept: bool) -> tuple[Any, Any]:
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


def _penalty_factor(own: Section, job: Job, names: list[str]) -> np.ndarray | None:
    """By name, the features that are not mentioned keep the factor one."""
    if "penalty_factor" not in own:
        return None
    values, labels, *_ = job.inputs.labelled_vector(own, "penalty_factor")
    if labels is None:
        return values
    factors = np.ones(len(names))
    factors[list(map(finder(names, "feature", "The model"), labels))] = values
    return factors


def _groups(own: Section, names: list[str]) -> list[Any] | None:
    """`true` makes a group of each category's indicators. A table also joins some columns."""
    given = own.get("groups") if "groups" in own else False
    if given is False:
        return None
    labels: list[Any] = [name.partition(" = ")[0] for name in names]
    if given is not True:
        columns, section = list(dict.fromkeys(labels)), own.section("groups")
        place, joined = finder(columns, "column", "The model"), {}
        for group in section.values:
            for column in (columns[place(name)] for name in section.texts(group)):
                if joined.setdefault(column, group) != group:
                    raise ValueError(f"{own.at('groups')} lists {column!r} in two groups.")
        labels = [(joined[label],) if label in joined else label for label in labels]
    return labels


def _resampled(own: Section, job: Job, problem: GLM, centre: Any, scale: Any) -> list[Any]:
    """Further columns of the answer, whose first row is the intercept's."""
    options, columns = job.options(), []
    options.pop("init", None)
    if "bootstrap" in own:
        result = jax.device_get(
            bootstrap(problem, draws=own.integer("bootstrap", least=2), **options)
        )
        columns.append(("bootstrap_frequency", np.append(1, result.frequency)))
        if problem.family != "multinomial":
            coef = result.fits.params.coef / scale
            constant = result.fits.params.intercept - coef @ centre * problem.fit_intercept
            columns.append(("standard_error", np.c_[constant, coef].std(axis=0, ddof=1)))
    if "stability_selection" in own:
        draws = own.integer("stability_selection", least=2)
        frequency = stability_selection(problem, draws=draws, **options).frequency
        columns.append(("stability_frequency", np.append(1, frequency)))
    return columns


def _baseline(problem: GLM, params: Any, origin: np.ndarray) -> list[tuple[str, Any]]:
    """The cumulative hazard at each event, for features of zero in the units of the data."""
    strata, times, logs = jax.device_get(fitted_baseline(problem, params))
    is_step = (times > -np.inf) & (
        logs > np.append(np.where(np.diff(strata) == 0, logs[1:], -np.inf), -np.inf)
    )
    rows = np.flatnonzero(is_step)[np.lexsort((times[is_step], strata[is_step]))]
    columns = [
        ("time", times[rows]),
        ("cumulative_hazard", np.exp(logs[rows] - origin @ params.coef)),
    ]
    if problem.strata is not None:
        levels = problem.names and problem.names.strata
        columns.insert(0, ("stratum", [levels[k] if levels else k for k in strata[rows]]))
    return columns


def _cross_validated(own: Section, job: Job, problem: GLM) -> Outcome:
    job.settings.without(["init"], f"beside {own.at('folds')}")
    rule, options = own.choice("rule", ("best", "one_se"), "best"), job.options()
    folds, over = (
        own.integer("folds", least=2),
        job.grids(problem) if job.path and job.path.values else None,
    )
    metric: Any = own.choice("metric", METRICS, "deviance")
    result = jax.device_get(
        cross_validate(problem, over=over, folds=folds, metric=metric, **options)
    )
    title = "held_out_loss" if metric == "deviance" else f"held_out_{metric}"
    columns = [(title, result.mean), ("standard_error", result.standard_error)]
    sweep = Sweep(over or result.over, result.fits, int(getattr(result, f"{rule}_index")), columns)
    outcome = job.swept(problem, options, sweep)
    if outcome.status == Status.CONVERGED and not result.converged.all():
        return dataclasses.replace(outcome, status=Status.STALLED)
    return outcome


GLM_FAMILY = Family("sparse generalised linear models", _KEYS, _run, _PENALTIES)
