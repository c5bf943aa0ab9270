"""Weighting the rows of a sample to match known totals and means.

Under KL this is raking (Deville and Särndal, 1992) and entropy balancing (Hainmueller, 2012).
"""

import dataclasses
import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from ...convex.divergences import KL
from ...core.solution import Solution
from ...core.solve import solve
from ...core.status import InfeasibleError
from ..frames import columns_of, numeric
from .problem import BregmanProjection, as_limits
from .targets import Columns, Target, column_named, read_targets

# Totals that agree this closely differ by the rounding of the user's own arithmetic.
_SAME_TOTAL = 1e-9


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
        width, titles = (
            max(map(len, names)),
            ("target", "before", "after", "diff before", "diff after"),
        )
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
    targets = read_targets(columns, totals, means)
    design, slack = _design_weights(columns, weights), _slack(targets, within)
    free_total = total is None and not any(
        t.is_mean or t.is_category or s for t, s in zip(targets, slack, strict=True)
    )
    total = _total(targets, slack, total, design.sum())
    if weights is None:
        design *= total / len(design)

    # Row 0 is the total. A mean is centred on its target, which conditions the rows well.
    rows = np.empty((1 + len(targets), len(design)))
    rows[0] = 1
    for row, target in zip(rows[1:], targets, strict=True):
        row[:] = target.values
    before = rows[1:] @ design
    spread = np.sqrt(
        [
            np.square(row - mean) @ design / design.sum()
            for row, mean in zip(rows[1:], before / design.sum(), strict=True)
        ]
    )
    centres = np.array([t.goal if t.is_mean and not t.is_category else 0 for t in targets])
    goals = np.array([t.goal * (total if t.is_mean else 1) for t in targets])
    rows[1:] -= centres[:, None]
    b, room = np.append(total, goals - centres * total), np.append(0, slack * spread * total)
    names = [f"sum of the weights = {total:.12g}", *(f"{t.name}: {t.goal:.12g}" for t in targets)]

    kept = slice(int(free_total), None)
    sides = (
        {"lower": (b - room)[kept], "upper": (b + room)[kept]} if slack.any() else {"b": b[kept]}
    )
    limits = _limits(design, bounds, ratio_bounds)
    problem = BregmanProjection(
        design, rows[kept], **sides, bounds=limits, divergence=divergence, names=names[kept]
    )
    solution = solve(problem, **options)

    found = np.array(solution.params.x)
    after = rows[1:] @ found + centres * found.sum(dtype=float)
    balance = _balance(
        targets, spread, total, before=(before, design.sum()), after=(after, found.sum(dtype=float))
    )
    size = float(found.sum(dtype=float) ** 2 / np.square(found, dtype=float).sum())
    return Calibration(found, size, balance, problem, solution)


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


def _slack(targets: list[Target], within: Any) -> np.ndarray:
    variables = [target.variable for target in targets]
    given = dict(within.items()) if hasattr(within, "items") else dict.fromkeys(variables, within)
    if unknown := [name for name in given if name not in variables]:
        raise ValueError(f"within names {unknown}, which have no target.")
    slack = np.array([given.get(variable, 0) for variable in variables], float)
    if not (np.isfinite(slack) & (slack >= 0)).all():
        raise ValueError(f"within must be finite and non-negative, but is {within!r}.")
    return slack


def _total(targets: list[Target], slack: np.ndarray, given: float | None, default: float) -> float:
    """The sum of the weights. All exact category totals must agree on it, and shares sum to one."""
    sums: dict[tuple[Hashable, bool, bool], float] = {}
    for target, room in zip(targets, slack, strict=True):
        if target.is_category:
            key = target.variable, target.is_mean, bool(room)
            sums[key] = sums.get(key, 0) + target.goal
    exact = {} if given is None else {"total is": float(given)}
    rough = []
    for (variable, is_mean, has_room), value in sums.items():
        if is_mean and not has_room and abs(value - 1) > _SAME_TOTAL:
            raise InfeasibleError(
                f"The shares of {variable!r} must sum to 1, but sum to {value:.12g}."
            )
        if not is_mean and has_room:
            rough.append(value)
        elif not is_mean:
            exact[f"the totals of {variable!r} sum to"] = value
    total = next(iter([*exact.values(), *rough, default]))
    if not 0 < total < math.inf:
        raise ValueError(f"The weights must have a positive and finite total, but it is {total:g}.")
    if any(abs(value - total) > _SAME_TOTAL * total for value in exact.values()):
        claims = ", but ".join(f"{name} {value:.12g}" for name, value in exact.items())
        raise InfeasibleError(f"The weights can have only one sum: {claims}.")
    return total


def _limits(design: np.ndarray, bounds: Any, ratio_bounds: Any) -> tuple[Any, Any] | None:
    if ratio_bounds is None:
        return bounds
    low, high = as_limits("bounds", (None, None) if bounds is None else bounds)
    with np.errstate(invalid="ignore"):  # No limit on the ratio, times a design weight of zero.
        least, most = (
            np.where(design > 0, design * r, 0) for r in as_limits("ratio_bounds", ratio_bounds)
        )
    return np.maximum(low, least), np.minimum(high, most)


def _balance(
    targets: list[Target], spread: np.ndarray, total: float, **stages: tuple[np.ndarray, float]
) -> dict[str, np.ndarray]:
    """Each stage gives the weighted sums, and the sum of the weights."""
    is_mean = np.array([target.is_mean for target in targets])
    goals = np.array([target.goal for target in targets])
    table = {"name": np.array([target.name for target in targets]), "target": goals}
    table |= {stage: sums / np.where(is_mean, mass, 1) for stage, (sums, mass) in stages.items()}
    unit = np.where(spread > 0, spread, 1) * np.where(is_mean, 1, total)
    return table | {f"difference_{stage}": (table[stage] - goals) / unit for stage in stages}
