"""Weighting the rows of a sample to match known totals and means.

Under KL this is raking (Deville and Särndal, 1992) and entropy balancing (Hainmueller, 2012).
"""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ...core.arrays import as_limits
from ...core.frames import columns_of, in_order, numeric
from ...core.outcome import raise_or_warn
from ...core.request import Request, make_request
from ...core.solution import Solution
from ...core.solve import solved
from ...core.status import InfeasibleError, Status
from .calibration_constraints import CalibrationConstraints
from .conflict import listed
from .divergences import KL
from .problem import BregmanProjection
from .targets import Columns, column_named, read_targets

# These can come of redundant columns, whose target means agree only to their own rounding.
_FAILURES = Status.STALLED, Status.UNPROVEN, Status.INFEASIBLE


@dataclasses.dataclass(frozen=True, eq=False)
class Calibration:
    """The result of `calibrate`. Printing it shows the balance table.

    Attributes:
        weights: One per row of the data.
        effective_sample_size: Kish's (Σ weights)² / Σ weights².
        balance: The columns `name`, `target`, `before`, `after`, and the standardised differences
            `difference_before` and `difference_after`. `pandas.DataFrame` takes it as it is.
        problem: The projection that was solved.
        solution: Its answer, with the certificate.
    """

    weights: np.ndarray
    effective_sample_size: float
    balance: dict[str, np.ndarray]
    problem: BregmanProjection
    solution: Solution

    def __repr__(self) -> str:
        names, *figures = self.balance.values()
        width = max(map(len, names))
        titles = "target", "before", "after", "diff before", "diff after"
        lines = [
            f"{len(self.weights)} weights from {self.weights.min():.4g} to "
            f"{self.weights.max():.4g}, effective sample size {self.effective_sample_size:.2f}",
            " " * width + "".join(f"{title:>13}" for title in titles),
        ]
        for name, *row in zip(names, *figures, strict=True):
            cells = [f"{x:13.6g}" for x in row[:3]] + [f"{x:z13.4f}" for x in row[3:]]
            lines.append(name.ljust(width) + "".join(cells))
        return "\n".join(lines)


def calibrate(
    data: Any,
    *,
    totals: Mapping[Hashable, Any] | None = None,
    means: Any = None,
    weights: Any = None,
    total: float | None = None,
    bounds: Any = None,
    ratio_bounds: Any = None,
    within: float | Mapping[Hashable, float] = 0.0,
    divergence: Any = KL(),  # noqa: B008 (it is immutable)
    **options: Any,
) -> Calibration:
    """Find the weights nearest to the design weights under which a sample meets its targets.

    Args:
        data: A data frame, a mapping of names to columns, or a matrix.
        totals: Maps a column to its total, or to the total of each of its categories. A tuple of
            columns has tuples as categories.
        means: Maps a column to its mean, or to the share of each category. Or a data frame of the
            target sample, all of whose columns are matched.
        weights: The design weights, or the name of their column. The default is equal weights.
        total: What the weights sum to. The default is what the category totals sum to, or else the
            sum of the design weights, or else the number of rows.
        bounds: Limits (lo, hi) on the weights.
        ratio_bounds: Limits on each weight over its design weight.
        within: How many standard deviations each mean or share may be from its target: one number,
            or a mapping from some of the columns. Totals count as means, times `total`.
        divergence: What "nearest" means, as in `BregmanProjection`.
        **options: Those of `solve`.

    Targets that conflict raise `InfeasibleError`, which names them.
    """
    columns = columns_of(data)
    index = data.index if hasattr(data, "reindex") else None
    design = _design_weights(columns, in_order("weights", weights, index))
    constraints = CalibrationConstraints.of(
        read_targets(columns, totals, means), within, total, design
    )
    if weights is None:
        design *= constraints.total / len(design)
    limits = _limits(design, bounds, ratio_bounds)

    def attempt(forgiving: bool) -> tuple[BregmanProjection, Request, Solution]:
        rows = constraints.arguments(forgiving)
        problem = BregmanProjection(design, **rows, bounds=limits, divergence=divergence)
        request = make_request(problem, **options)
        return problem, request, solved(problem, request)

    problem, request, solution = attempt(forgiving=False)
    if int(solution.status) in _FAILURES and constraints.centres.any():
        second = attempt(forgiving=True)
        problem, request, solution = (
            second if _converged(second[2]) else (problem, request, solution)
        )
    try:
        if not _converged(solution):
            raise_or_warn(problem, request, solution)
    except InfeasibleError as error:
        if error.direction is None:
            raise
        which = "" if problem.bounds is None else " within the bounds"
        names = listed(
            [constraints.describe(row) for row in np.flatnonzero(error.direction).tolist()]
        )
        message = f"No weights{which} meet all of: {names}."
        raise InfeasibleError(message, direction=error.direction) from None
    found = np.array(solution.params.x)
    size = found.sum(dtype=float) ** 2 / np.square(found, dtype=float).sum()
    return Calibration(found, float(size), constraints.balance(design, found), problem, solution)


def _converged(solution: Solution) -> bool:
    return int(solution.status) == Status.CONVERGED  # A comparison of arrays would compile.


def _design_weights(columns: Columns, weights: Any) -> np.ndarray:
    count = len(next(iter(columns.values())))
    if weights is None:
        return np.ones(count)
    named = np.ndim(weights) == 0
    given = column_named(columns, weights, "weights") if named else np.asarray(weights)
    if given.shape != (count,):
        raise ValueError(
            f"weights must have one entry per row, {count}, but has shape {given.shape}."
        )
    design = numeric(weights if named else "weights", given, "Weights must be numbers.")
    if design.min() < 0 or design.max() == 0:
        row = design.argmin()
        raise ValueError(
            f"weights must be non-negative and not all zero, but row {row} has {design[row]:g}."
        )
    return design


def _limits(design: np.ndarray, bounds: Any, ratio_bounds: Any) -> tuple[Any, Any] | None:
    if ratio_bounds is None:
        return bounds
    low, high = as_limits("bounds", (None, None) if bounds is None else bounds)
    with np.errstate(invalid="ignore"):  # No limit on the ratio, times a design weight of zero.
        least, most = (
            np.where(design > 0, design * r, 0) for r in as_limits("ratio_bounds", ratio_bounds)
        )
    return np.maximum(low, least), np.minimum(high, most)
