"""[bands]: least favourable densities. Arrays have a row per point and a column per density."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ... import plot
from ...problems.bands import BandProblem, DetectionCost, contamination_band, scaled_band
from ..config import Section
from ..inputs import Names, in_order
from ..job import Family, Job
from ..parts import FUNCTIONALS, part
from ..readers.cells import folded
from ..report import Report, largest

_KEYS = "f", "grid", "weights", "lower", "upper", "nominal", "scale", "contamination"


def _run(own: Section, job: Job) -> Report:
    inputs = job.inputs
    (lower, upper), points, names = _band(own, job)
    grid = inputs.vector(own, "grid", points)

    def by_density(kind: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
        return {name: np.atleast_1d(x).T for name, x in arguments.items()}

    # The last density has no weight alpha of its own.
    has_alpha = isinstance(own.get("f"), Mapping) and "alpha" in own.get("f")
    labels = names[:-1] if names and has_alpha else names
    f = part(inputs, own, "f", FUNCTIONALS, (labels, None if has_alpha else points), by_density)
    names = [f"density {k + 1}" for k in range(len(lower))] if names is None else list(names)
    problem = BandProblem(f, lower, upper, grid=grid, **inputs.vectors(own, ["weights"], points))
    outcome = job.solve(problem)
    densities = outcome.params.densities
    inside = (densities > np.asarray(lower)) & (densities < np.asarray(upper))
    answer: dict[str, Any] = {"data": f"{len(names)} densities on {len(grid)} points"}
    table = [("grid", grid), *zip(names, densities, strict=True)]
    if isinstance(f, DetectionCost):
        answer["minimax risk"] = -float(outcome.result.value)
        rule = np.asarray(problem.decision_rule(outcome.params))
        table += [(f"decide {name}", x) for name, x in zip(names, rule, strict=True)]
    answer["share of points strictly inside the band"] = largest(inside.mean(axis=1), names)
    return Report(
        outcome,
        answer,
        {"answer": table},
        lambda ax: plot.bands(problem, outcome.result, names=names, ax=ax),
    )


def _band(own: Section, job: Job) -> tuple[tuple[Any, Any], Names, Names]:
    """Its two limits, and the labels of its points and of its densities."""
    inputs = job.inputs
    if "nominal" not in own:
        own.without(["scale", "contamination"], "without nominal")
        lower, points, names, *_ = inputs.matrix(own, "lower")
        upper = inputs.array(own, "upper")
        # Columns such as "low" and "high" of one file have no names in common.
        same = set(map(folded, names or ())) & set(map(folded, upper.columns or ()))
        values = in_order(upper, points, names if same else None, own.at("upper"))
        return (lower.T, values.T if values.ndim else np.full(lower.T.shape, values)), points, names
    own.without(["lower", "upper"], "beside nominal")
    nominal, points, names, *_ = inputs.matrix(own, "nominal")
    if "contamination" in own:
        own.without(["scale"], "beside contamination")
        share = inputs.vector(own, "contamination", names)
        return contamination_band(nominal.T, share), points, names
    if (scale := inputs.limits(own, "scale", names)) is None:
        raise ValueError(f"The config needs {own.at('scale')} or {own.at('contamination')}.")
    return scaled_band(nominal.T, *scale), points, names


BANDS = Family("least favourable densities and robust tests", _KEYS, _run)
