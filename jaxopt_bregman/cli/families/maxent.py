"""[maxent]: a species distribution from a table of sites, or a distribution with given moments."""

from typing import Any

import numpy as np

from ... import plot
from ...problems.maxent import FeatureMap, MaxEnt
from ..config import Section
from ..job import Family, Job
from ..parts import FUNCTIONS, part
from ..report import Report, Sweep, heading, largest, numbered
from .covariates import COVARIATE_KEYS, covariates

_OF_SITES = "data", "presence", *COVARIATE_KEYS, "kinds", "knots", "regularization"
_OF_MOMENTS = "features", "targets", "prior", "potential"


def _run(own: Section, job: Job) -> Report:
    of_sites = "features" not in own
    own.without(
        _OF_MOMENTS if of_sites else _OF_SITES, f"{'without' if of_sites else 'beside'} features"
    )
    problem, points, names = (_from_sites if of_sites else _from_moments)(own, job)
    outcome = job.solve(problem)
    p, weights = outcome.params
    answer = {
        "data": f"{len(p)} points, {len(weights)} features",
        "entropy in nats": float(-p[p > 0] @ np.log(p[p > 0])),
        "non-zero weights": int(np.count_nonzero(weights)),
        heading("weights", weights): largest(weights, names),
    }
    table = [("point", numbered(points, len(p))), ("probability", p)]
    if of_sites:
        table.append(("cloglog", np.asarray(problem.predict(outcome.params, output="cloglog"))))
    else:
        answer[heading("probabilities", p)] = largest(p, points)

    def draw(ax: Any) -> None:
        kept = np.flatnonzero(weights) if weights.any() else np.arange(len(weights))
        plot.weights(weights[kept], names=[names[k] for k in kept], ax=ax)

    def draw_sweep(sweep: Sweep, ax: Any) -> None:
        along = sweep.solutions.params.weights
        plot.path(sweep.solutions, sweep.over, values=along, names=names, ax=ax).set_ylabel(
            "weight"
        )

    tables = {"answer": table, "weights": [("feature", names), ("weight", weights)]}
    return Report(outcome, answer, tables, draw, draw_sweep)


def _from_sites(own: Section, job: Job) -> tuple[MaxEnt, Any, list[str]]:
    table = job.inputs.table(own, "data")
    presence = table.find(own.text("presence"))
    seen, columns = table.flags(presence), covariates(own, table, [presence])
    if not seen.any():
        raise ValueError(f"{table.source} has no presence in {own.text('presence')!r}.")
    categorical = [name for name, column in columns.items() if column.dtype == object]
    kinds = own.texts("kinds", ["linear", "quadratic", "product", "hinge"])
    knots, continuous = own.integer("knots", 20, least=1), len(columns) - len(categorical)
    each = 2 + 3 * knots * bool({"hinge", "threshold"} & set(kinds))
    each += continuous // 2 * ("product" in kinds)
    levels = sum(len(set(columns[name])) for name in categorical)
    job.inputs.require(knots + len(seen) * (continuous * each + levels), "The table of features")
    features = FeatureMap(columns, kinds, categorical=categorical, knots=knots)
    if "l1" in own:
        own.without(["regularization"], "beside l1")
        l1 = job.inputs.vector(own, "l1", features.names)
    else:
        usual = features.default_l1({name: column[seen] for name, column in columns.items()})
        l1 = own.number("regularization", 1) * usual
    problem = MaxEnt.from_samples(features(columns), seen, l1=l1, l2=own.number("l2", 0))
    return problem, None, features.names


def _from_moments(own: Section, job: Job) -> tuple[MaxEnt, Any, list[str]]:
    inputs = job.inputs
    features, points, names, *_ = inputs.array(own, "features", sparse=True)
    if features.ndim == 1:
        features = features[:, None]
    options = inputs.vectors(own, ["prior"], points) | inputs.vectors(own, ["l1", "l2"], names)
    if "potential" in own:
        options["potential"] = part(inputs, own, "potential", FUNCTIONS, (names, None))
    problem = MaxEnt(features, np.atleast_1d(inputs.vector(own, "targets", names)), **options)
    return problem, points, numbered(names, features.shape[1])


MAXENT = Family(
    "maximum entropy and species distributions",
    (*_OF_SITES, *_OF_MOMENTS, "l1", "l2"),
    _run,
    ("l1", "l2"),
)
