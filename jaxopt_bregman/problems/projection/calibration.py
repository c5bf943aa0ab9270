"""Weighting the rows of a sample to match known totals and means.

Under KL this is raking (Deville and Särndal, 1992) and entropy balancing (Hainmueller, 2012).
"""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any

import jax
import numpy as np

from ...core.arrays import as_limits, shared_dtype
from ...core.frames import numeric
from ...core.outcome import raise_or_warn
from ...core.padding import with_fields
from ...core.request import Request, make_request
from ...core.solution import Solution
from ...core.solve import solved
from ...core.status import InfeasibleError, Status
from .calibration_constraints import CalibrationConstraints
from .conflict import listed
from .divergences import KL, BoundedLogit, as_divergence
from .problem import BregmanProjection
from .survey.columns import Frame
from .survey.design import Design
from .survey.estimate import Estimate, Statistic
from .survey.households import Households
from .survey.replicates import ReplicateWeights
from .survey.sample import Sample
from .survey.weighting import Weighting
from .targets import read_variables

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
        problem: The projection that was solved. With `household` it has one unknown for each.
        solution: Its answer, with the certificate.
    """

    weights: np.ndarray
    effective_sample_size: float
    balance: dict[str, np.ndarray]
    problem: BregmanProjection
    solution: Solution
    _sample: Sample | None = None

    def mean(
        self,
        column: Any,
        *,
        by: Any = None,
        method: str = "linearized",
        replicates: int = 200,
        seed: int = 0,
        skip_missing: bool = False,
    ) -> Estimate:
        """The weighted mean of a column, with a standard error that allows for the calibration.

        Args:
            column: Its name, or one value for each row. Text and categories give their shares.
            by: A column of groups, or a list of several, for an estimate in each group.
            method: "linearized", "jackknife" or "bootstrap".
            replicates: How many the bootstrap takes.
            seed: That of its draws.
            skip_missing: Whether to use only the rows in which the column is not missing.
        """
        statistic = Statistic.of(self._own.frame, column, by, skip_missing, is_mean=True)
        return self._own.estimate(statistic, method, replicates, seed)

    def total(
        self,
        column: Any,
        *,
        by: Any = None,
        method: str = "linearized",
        replicates: int = 200,
        seed: int = 0,
        skip_missing: bool = False,
    ) -> Estimate:
        """The weighted total of a column, or the count of each category. It is called as `mean`."""
        statistic = Statistic.of(self._own.frame, column, by, skip_missing, is_mean=False)
        return self._own.estimate(statistic, method, replicates, seed)

    def replicate_weights(
        self, method: str = "bootstrap", *, replicates: int = 200, seed: int = 0
    ) -> ReplicateWeights:
        """The "bootstrap" or "jackknife" replicates that `mean` uses, each calibrated anew."""
        return self._own.replicate_weights(method, replicates, seed)

    @property
    def _own(self) -> Sample:
        if self._sample is None:
            raise ValueError("This calibration was stored without its data. Call calibrate again.")
        return self._sample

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
    cluster: Any = None,
    strata: Any = None,
    fpc: Any = None,
    household: Any = None,
    household_totals: Mapping[Hashable, Any] | None = None,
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
        cluster: The column of the primary sampling units. The default is each row, or household.
        strata: The column of the strata that they were drawn from.
        fpc: The column with the number of clusters in each stratum's population, or with the
            fraction of them that was drawn. These three affect only the standard errors.
        household: The column of the households, all of whose members get one weight.
        household_totals: Like `totals`, for columns that describe a household. Each counts once.
        **options: Those of `solve`.

    Targets that conflict raise `InfeasibleError`, which names them.
    """
    frame, homes = Frame.of(data), Households()
    if household is not None:
        names, codes = frame.groups("household", household)
        homes = Households(codes, names)
        divergence = _per_household(divergence, homes)
    reference = homes.averaged(design_weights(frame, weights))
    variables = read_variables(frame.columns, totals, means, household_totals)
    design = Design.of(frame, cluster, strata, fpc, homes)
    constraints = CalibrationConstraints.of(
        variables, within, total, homes.spread(reference), homes
    )
    if weights is None:
        reference *= constraints.total / frame.length
    limits = _limits(reference, bounds, ratio_bounds, homes)
    return calibrated(frame, design, homes, constraints, reference, limits, divergence, options)


def calibrated(
    frame: Frame,
    design: Design,
    homes: Households,
    constraints: CalibrationConstraints,
    reference: np.ndarray,
    limits: Any,
    divergence: Any,
    options: dict[str, Any],
) -> Calibration:
    """`calibrate`, once its arguments have been read."""
    keeps_zeros = type(divergence) in (KL, BoundedLogit)
    _refuse_empty(constraints, np.sign(reference) if keeps_zeros else np.ones_like(reference))
    sizes = 1.0 if homes.codes is None else homes.sizes
    parts = constraints.matrix, constraints.sides(), limits, divergence, sizes, constraints.drift

    def attempt(weighting: Weighting) -> tuple[Weighting, BregmanProjection, Request, Solution]:
        problem = weighting.problem(constraints.row_names)
        request = make_request(problem, **options)
        return weighting, problem, request, solved(problem, request)

    weighting, problem, request, solution = attempt(Weighting(reference, *parts))
    if int(solution.status) in _FAILURES and constraints.centres.any():
        second = attempt(weighting._replace(sides=constraints.sides(forgiving=True)))
        if _converged(second[-1]):
            weighting, problem, request, solution = second
    try:
        if not _converged(solution):
            raise_or_warn(problem, request, solution, depth=2)
    except InfeasibleError as error:
        if error.direction is None:
            raise
        which = "" if problem.bounds is None else " within the bounds"
        names = listed(
            [constraints.describe(row) for row in np.flatnonzero(error.direction).tolist()]
        )
        message = f"No weights{which} meet all of: {names}."
        raise InfeasibleError(message, direction=error.direction) from None
    found, y = map(np.array, solution.params)
    sample = Sample(frame, homes, design, weighting, found.astype(float), y)
    weights, table = homes.spread(found), constraints.balance(reference, found)
    return Calibration(weights, effective_size(weights), table, problem, solution, sample)


def effective_size(weights: np.ndarray) -> float:
    """Kish's."""
    return float(weights.sum(dtype=float) ** 2 / np.square(weights, dtype=float).sum())


def design_weights(frame: Frame, weights: Any) -> np.ndarray:
    """The argument `weights`."""
    if weights is None:
        return np.ones(frame.length)
    name, given, _ = frame.read("weights", list(weights) if isinstance(weights, tuple) else weights)
    design = numeric(name, given, "Weights must be numbers.")
    if design.min() < 0 or design.max() == 0:
        row = design.argmin()
        raise ValueError(
            f"weights must be non-negative and not all zero, but row {row} has {design[row]:g}."
        )
    return design


def _converged(solution: Solution) -> bool:
    return int(solution.status) == Status.CONVERGED  # A comparison of arrays would compile.


def _refuse_empty(constraints: CalibrationConstraints, usable: np.ndarray) -> None:
    if (empty := constraints.without_rows(usable)).any():
        names = "; ".join(map(constraints.describe, np.flatnonzero(empty).tolist()))
        raise InfeasibleError(
            "The data have no row to carry a target. Merge each such category with another one. "
            f"There is no row for: {names}.",
            direction=jax.device_put(empty.astype(shared_dtype(usable))),
        )


def _per_household(divergence: Any, homes: Households) -> Any:
    own = as_divergence(divergence, shared_dtype(np.zeros(1)))
    each = homes.per_row("The divergence's weights", 1 if own.weights is None else own.weights)
    return with_fields(own, weights=homes.summed(each))


def _limits(design: np.ndarray, bounds: Any, ratio_bounds: Any, homes: Households) -> Any:
    if bounds is None and ratio_bounds is None:
        return None

    def read(name: str, given: Any) -> tuple[Any, Any]:
        low, high = as_limits(name, (None, None) if given is None else given)
        return homes.tightest(name, low, np.maximum), homes.tightest(name, high, np.minimum)

    low, high = read("bounds", bounds)
    if ratio_bounds is None:
        return low, high
    with np.errstate(invalid="ignore"):  # No limit on the ratio, times a design weight of zero.
        least, most = (
            np.where(design > 0, design * r, 0) for r in read("ratio_bounds", ratio_bounds)
        )
    return np.maximum(low, least), np.minimum(high, most)
