"""Entropy balancing of the arms of an observational study (Hainmueller, 2012).

Each arm is calibrated to the means of a target group. Those means are estimates too, so a row of
that group has an influence on every arm's weighted mean, by way of its covariates. The standard
error is then the sandwich of the stacked estimating equations.
"""

import dataclasses
import itertools
import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ....core.frames import aligned, numeric
from ....core.solution import Solution
from ....core.status import InfeasibleError
from ..calibration import Calibration, calibrated, design_weights, effective_size
from ..calibration_constraints import CalibrationConstraints
from ..divergences import KL
from ..problem import BregmanProjection
from ..targets import column_named, read_variables, summary
from .columns import Frame, Groups
from .design import Design
from .estimate import Estimate, estimate_of
from .households import Households
from .sample import Sample

_ESTIMANDS = "ATT", "ATE"
_MOST_ARMS = 50  # A column with more values is a dose or an identifier.


class _Study(NamedTuple):
    frame: Frame
    design: Design
    target: np.ndarray  # The share of each row in the target group.
    samples: list[Sample | None]  # None for the treated, if they are that group.
    pairs: list[tuple[int, int]]


@dataclasses.dataclass(frozen=True, eq=False)
class Balance:
    """The result of `balance`. Printing it shows the balance table.

    Attributes:
        weights: One per row of the data. Those of an arm sum to what its design weights do.
        effective_sample_size: Kish's, for each arm.
        balance: The table of `Calibration` for all weighted arms, with one more column, `arm`.
        problems: The projection that was solved for each weighted arm.
        solutions: Their answers, with the certificates.
    """

    weights: np.ndarray
    effective_sample_size: dict[Hashable, float]
    balance: dict[str, np.ndarray]
    problems: dict[Hashable, BregmanProjection]
    solutions: dict[Hashable, Solution]
    _study: _Study

    def mean(self, outcome: Any) -> Estimate:
        """The weighted mean of a column in each arm."""
        means, influence = self._means(outcome)
        variances = list(map(self._study.design.variance, influence))
        return estimate_of(means, variances, list(self.effective_sample_size))

    def effect(self, outcome: Any) -> Estimate:
        """The mean of a column among the treated, less that in the other arm.

        With more arms its `groups` are pairs (a, b), for the mean in a less that in b.
        """
        (means, influence), study = self._means(outcome), self._study
        arms = list(self.effective_sample_size)
        return estimate_of(
            [means[a] - means[b] for a, b in study.pairs],
            [study.design.variance(influence[a] - influence[b]) for a, b in study.pairs],
            [(arms[a], arms[b]) for a, b in study.pairs] if len(arms) > 2 else None,
        )

    def _means(self, outcome: Any) -> tuple[list[float], list[np.ndarray]]:
        frame, design, target, samples, _ = self._study
        design.require_variance()
        name, given, _ = frame.read("outcome", outcome)
        values, means, influence = numeric(name, given, "Code it as numbers."), [], []
        for sample in samples:
            shares = target if sample is None else sample.weights / sample.weights.sum()
            means.append(shares @ values)
            centred = values - means[-1]
            fitted = np.zeros_like(values)
            if sample is not None:
                fitted = sample.at_answer.coefficients(centred) @ sample.weighting.matrix
            of_arm, of_target = centred - fitted + shares @ fitted, fitted - target @ fitted
            influence.append(shares * of_arm + target * of_target)
        return means, influence

    def __repr__(self) -> str:
        sizes = ", ".join(f"{arm}: {x:.2f}" for arm, x in self.effective_sample_size.items())
        cells = [["", "arm", "target", "before", "after", "diff before", "diff after"]]
        for arm, name, *row in zip(*self.balance.values(), strict=True):
            numbers = [f"{x:.6g}" for x in row[:3]] + [f"{x:z.4f}" for x in row[3:]]
            cells.append([name, str(arm), *numbers])
        return "\n".join([f"Effective sample sizes by arm: {sizes}", *aligned(cells)])


def balance(
    data: Any,
    treatment: Any,
    covariates: Any,
    *,
    estimand: str = "ATT",
    treated: Hashable | None = None,
    weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    within: Any = 0.0,
    **options: Any,
) -> Balance:
    """Weight the arms of a study so that their covariates have the same means.

    Args:
        data: A data frame, a mapping of names to columns, or a matrix.
        treatment: The column that tells two or more arms apart.
        covariates: The names of the columns to balance. Text and categories are balanced in their
            shares.
        estimand: "ATT" makes the other arms like the treated, and "ATE" all like the whole sample.
        treated: The label of the treated arm. The default is the last in order, such as 1 or True.
        weights: Sampling weights, or their column.
        cluster: The column of groups that were drawn or treated as wholes.
        strata: The column of the strata that they were drawn from.
        within: How many of its standard deviations an arm's mean may be off, as in `calibrate`.
        **options: Those of `solve`.

    An arm that cannot reach the means raises `InfeasibleError`, which names it.
    """
    if estimand not in _ESTIMANDS:
        raise ValueError(f"estimand must be one of {_ESTIMANDS}, but is {estimand!r}.")
    frame, alone = Frame.of(data), Households()
    arms = frame.groups("treatment", treatment)
    order = _treated_last(arms, treated, estimand)
    base, design = design_weights(frame, weights), Design.of(frame, cluster, strata, None, alone)
    members = [base * (arms.codes == k) for k in range(len(order))]
    if idle := [arm for arm, own in zip(arms.levels, members, strict=True) if not own.any()]:
        raise ValueError(f"weights are zero throughout the arm {idle[0]!r}.")
    target = members[order[-1]] if estimand == "ATT" else base
    names = [covariates] if np.ndim(covariates) == 0 else list(covariates)
    if not names or any(name == treatment for name in names if np.ndim(treatment) == 0):
        raise ValueError(f"covariates must name columns other than the treatment, but is {names}.")
    columns = {name: np.asarray(column_named(frame.columns, name, "covariates")) for name in names}
    means = {k: summary(k, x, k in frame.declared, target) for k, x in columns.items()}
    variables = read_variables(columns, None, means, None)

    fits: dict[Hashable, Calibration] = {}
    for k in sorted(order[:-1] if estimand == "ATT" else order):
        own, arm = members[k], arms.levels[k]
        constraints = CalibrationConstraints.of(variables, within, own.sum(), own, alone)
        try:
            fits[arm] = calibrated(frame, design, alone, constraints, own, None, KL(), options)
        except InfeasibleError as error:
            message = f"The arm {arm!r} cannot be balanced. {error}"
            raise InfeasibleError(message, direction=error.direction) from None

    found = [fits[arm].weights if arm in fits else members[k] for k, arm in enumerate(arms.levels)]
    tables = [fit.balance for fit in fits.values()]
    table = {"arm": np.fromiter(fits, object).repeat(len(tables[0]["name"]))}
    pairs = [(a, b) for b, a in itertools.combinations(order, 2)]
    study = _Study(
        frame,
        design,
        target / target.sum(),
        [fits[arm]._sample if arm in fits else None for arm in arms.levels],
        [pair for pair in pairs if estimand == "ATE" or pair[0] == order[-1]],
    )
    return Balance(
        np.sum(found, axis=0, dtype=float),
        dict(zip(arms.levels, map(effective_size, found), strict=True)),
        table | {key: np.concatenate([x[key] for x in tables]) for key in tables[0]},
        {arm: fit.problem for arm, fit in fits.items()},
        {arm: fit.solution for arm, fit in fits.items()},
        study,
    )


def _treated_last(arms: Groups, treated: Hashable | None, estimand: str) -> list[int]:
    """The numbers of the arms."""
    levels = arms.levels
    if not 2 <= len(levels) <= _MOST_ARMS:
        raise ValueError(
            f"treatment must have from 2 to {_MOST_ARMS} arms, but has {len(levels)}: {levels[:5]}."
        )
    if treated is None and levels != [0, 1] and (estimand == "ATT" or len(levels) == 2):
        message = f"{levels[-1]!r} is taken as the treated arm of {levels}. Choose with treated=."
        warnings.warn(message, stacklevel=3)
    if treated is not None and treated not in levels:
        raise ValueError(f"treated must be one of the arms {levels}, but is {treated!r}.")
    return sorted(range(len(levels)), key=lambda k: levels[k] == treated)
