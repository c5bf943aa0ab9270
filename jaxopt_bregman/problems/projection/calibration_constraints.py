"""The targets of a calibration as rows of constraints, and how well some weights meet them."""

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ...core.status import InfeasibleError
from .targets import Target

# Sums that agree this closely differ by the rounding of the user's arithmetic, even in float32.
_SAME_SUM = 3e-7
_MEAN_ROUNDING = 16 * np.finfo(float).eps  # Of a mean that the user has computed.


class CalibrationConstraints(NamedTuple):
    """Row 0 of `rows` sums the weights, and the others are the targets' values less `centres`.

    Attributes:
        sums: What the targets' values should add up to, under weights that sum to `total`.
        spread: Their standard deviations under the design weights.
        slack: How many of those a mean may be off.
        first: The first row that is a constraint: 1 if the sum of the weights is free.
    """

    targets: list[Target]
    total: float
    rows: np.ndarray
    centres: np.ndarray
    sums: np.ndarray
    spread: np.ndarray
    slack: np.ndarray
    first: int

    @classmethod
    def of(
        cls, targets: list[Target], within: Any, total: float | None, design: np.ndarray
    ) -> "CalibrationConstraints":
        """The arguments are those of `calibrate`."""
        slack, shares = _slack(targets, within), design / design.sum()
        free = total is None and not any(t.is_mean or t.is_category for t in targets)
        groups = _exact_groups(targets, slack)
        total = _total(targets, groups, total, design.sum())
        sums = np.array([target.goal * (total if target.is_mean else 1) for target in targets])
        for members in groups.values():  # The solver forgives less rounding than we have.
            sums[members] *= total / sums[members].sum()

        # Centring a mean on its target conditions the rows well.
        centres = np.where([free or target.is_category for target in targets], 0, sums / total)
        rows = np.ones((1 + len(targets), len(design)))
        spread = np.zeros(len(targets))
        for index, (row, target) in enumerate(zip(rows[1:], targets, strict=True)):
            np.subtract(target.values, centres[index], out=row, dtype=float)
            mean, noise = row @ shares, _MEAN_ROUNDING * abs(centres[index])
            deviation = math.sqrt(np.square(row - mean) @ shares)
            spread[index] = deviation if deviation > noise + _MEAN_ROUNDING * abs(mean) else 0
            if abs(mean) + deviation <= noise:
                row[:] = 0  # A constant that is its target.
        return cls(targets, total, rows, centres, sums, spread, slack, int(free))

    def arguments(self, forgiving: bool = False) -> dict[str, Any]:
        """Arguments of `BregmanProjection`. Numbers in the names would make new ones recompile.

        If `forgiving`, each centred row may be off by the rounding of its target, which can be
        more than the row's own.
        """
        names = ["sum of the weights", *(target.name for target in self.targets)]
        b = np.append(self.total, np.where(self.centres == 0, self.sums, 0))
        room = self.slack * self.spread + forgiving * _MEAN_ROUNDING * np.abs(self.centres)
        room, exact = np.append(0, room * self.total), not (forgiving or self.slack.any())
        sides = {"b": b} if exact else {"lower": b - room, "upper": b + room}
        return {
            key: x[self.first :] for key, x in {"A": self.rows, "names": names, **sides}.items()
        }

    def describe(self, row: int) -> str:
        """A row of `arguments` with its target."""
        names = [f"{target.name}: {target.goal:.12g}" for target in self.targets]
        return [f"sum of the weights: {self.total:.12g}", *names][self.first + row]

    def balance(self, before: np.ndarray, after: np.ndarray) -> dict[str, np.ndarray]:
        """The balance table of two sets of weights."""
        is_mean = np.array([target.is_mean for target in self.targets])
        goals = np.array([target.goal for target in self.targets])
        unit = np.where(self.spread > 0, self.spread, 1) * np.where(is_mean, 1, self.total)

        def reached(weights: np.ndarray) -> np.ndarray:
            sums = self.rows @ weights
            return (sums[1:] + self.centres * sums[0]) / np.where(is_mean, sums[0], 1)

        stages = {"before": reached(before), "after": reached(after)}
        differences = {f"difference_{stage}": (x - goals) / unit for stage, x in stages.items()}
        names = np.array([target.name for target in self.targets])
        return {"name": names, "target": goals, **stages, **differences}


def _slack(targets: list[Target], within: Any) -> np.ndarray:
    variables = [target.variable for target in targets]
    given = dict(within.items()) if hasattr(within, "items") else dict.fromkeys(variables, within)
    if unknown := [name for name in given if name not in variables]:
        raise ValueError(f"within names {unknown}, which have no target.")
    slack = np.array([given.get(variable, 0) for variable in variables], float)
    if not (np.isfinite(slack) & (slack >= 0)).all():
        raise ValueError(f"within must be finite and non-negative, but is {within!r}.")
    return slack


def _exact_groups(
    targets: list[Target], slack: np.ndarray
) -> dict[tuple[Hashable, bool], list[int]]:
    """The targets of each variable whose categories' totals, or shares, must be met exactly."""
    groups: dict[tuple[Hashable, bool], list[int]] = {}
    for index, target in enumerate(targets):
        if target.is_category and not slack[index]:
            groups.setdefault((target.variable, target.is_mean), []).append(index)
    return groups


def _total(
    targets: list[Target],
    groups: dict[tuple[Hashable, bool], list[int]],
    given: float | None,
    default: float,
) -> float:
    """The sum of the weights. All exact category totals must agree on it, and shares sum to one."""
    claims = {} if given is None else {"total is": float(given)}
    for (variable, is_mean), members in groups.items():
        value = math.fsum(targets[index].goal for index in members)
        if not is_mean:
            claims[f"the totals of {variable!r} sum to"] = value
        elif abs(value - 1) > _SAME_SUM:
            raise InfeasibleError(
                f"The shares of {variable!r} must sum to 1, but sum to {value:.12g}."
            )
    counted = [target for target in targets if target.is_category and not target.is_mean]
    rough = sum(target.goal for target in counted if target.variable == counted[0].variable)
    total = next(iter(claims.values()), rough if counted else default)
    if not 0 < total < math.inf:
        raise ValueError(f"The weights must have a positive and finite total, but it is {total:g}.")
    if any(abs(value - total) > _SAME_SUM * total for value in claims.values()):
        told = ", but ".join(f"{name} {value:.12g}" for name, value in claims.items())
        raise InfeasibleError(f"The weights can have only one sum: {told}.")
    return total
