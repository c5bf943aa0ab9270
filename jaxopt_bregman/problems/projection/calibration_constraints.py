"""The targets of a calibration as rows of constraints, and how well some weights meet them."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...core.dlpack import imported
from .device_rows import DeviceRows
from .survey.households import Households
from .target_sums import common_sum, normalised
from .targets import Variable

_MEAN_ROUNDING = 16 * np.finfo(float).eps  # Of a mean that the user has computed.
# The matrix is dense if it has at most so many entries, or so many rows for each variable.
_FEW_ENTRIES, FEW_CATEGORIES = 2**23, 8


class CalibrationConstraints(NamedTuple):
    """Row 0 of `rows` sums the weights, and the others are the targets' values less `centres`.

    Attributes:
        rows: An array, one of SciPy's or `DeviceRows`, with a column for each weight.
        sums: What the targets' values should add up to, under weights that sum to `total`.
        spread: Their standard deviations under the design weights.
        slack: How many of those a mean may be off.
        first: The first row that is a constraint: 1 if the sum of the weights is free.
        is_estimated: Whether `total` is only the sum of the design weights.
    """

    names: list[str]
    goals: np.ndarray
    is_mean: np.ndarray
    total: float
    rows: Any
    centres: np.ndarray
    sums: np.ndarray
    spread: np.ndarray
    slack: np.ndarray
    first: int
    is_estimated: bool

    @classmethod
    def of(
        cls,
        variables: list[Variable],
        within: Any,
        total: float | None,
        design: np.ndarray,
        households: Households,
    ) -> "CalibrationConstraints":
        """`design` has a weight for each row of the data. The rest is as in `calibrate`."""
        slack = _slack(variables, within)
        variables = list(map(normalised, variables, slack == 0))
        exact = [x for x, room in zip(variables, slack, strict=True) if not room]
        counted = [x for x in variables if x.is_category and not (x.is_mean or x.per_household)]
        free = total is None and not counted and not any(x.is_mean for x in variables)
        is_estimated = total is None and not counted
        total = common_sum(
            {} if total is None else {"total is": float(total)},
            [x for x in exact if not x.per_household],
            counted[0].goals.sum() if counted else design.sum(),
        )
        homes = common_sum({}, [x for x in exact if x.per_household], 1)
        parts = []
        for variable, room in zip(variables, slack, strict=True):
            sums = variable.goals * (total if variable.is_mean else 1)
            if variable.is_category and not room:  # The solver forgives less rounding than we have.
                sums *= (homes if variable.per_household else total) / sums.sum()
            # Centring a mean on its target conditions the rows well.
            centres = 0 * sums if free or variable.is_category else sums / total
            parts.append((variable.goals, centres, sums))
        rows, spread = _rows(variables, [x[1][0] for x in parts], design / design.sum(), households)
        goals, centres, sums = map(np.concatenate, zip(*parts, strict=True))
        counts = [len(x.goals) for x in variables]
        return cls(
            [name for variable in variables for name in variable.names],
            goals,
            np.repeat([x.is_mean for x in variables], counts),
            total,
            rows,
            centres,
            sums,
            spread,
            np.repeat(slack, counts),
            int(free),
            is_estimated,
        )

    @property
    def matrix(self) -> Any:
        """The rows that are constraints."""
        return self.rows[self.first :] if self.first else self.rows

    def sides(self, forgiving: bool = False) -> dict[str, np.ndarray]:
        """Those of the `matrix`, as arguments of `BregmanProjection`.

        If `forgiving`, each centred row may be off by the rounding of its target, which can be
        more than the row's own.
        """
        b = np.append(self.total, np.where(self.centres == 0, self.sums, 0))
        room = self.slack * self.spread + forgiving * _MEAN_ROUNDING * np.abs(self.centres)
        room, exact = np.append(0, room * self.total), not (forgiving or self.slack.any())
        sides = {"b": b} if exact else {"lower": b - room, "upper": b + room}
        return {key: x[self.first :] for key, x in sides.items()}

    @property
    def row_names(self) -> list[str]:
        """They hold no numbers, since new ones would then recompile."""
        return ["sum of the weights", *self.names][self.first :]

    @property
    def drift(self) -> np.ndarray:
        """How the sides would move with the sum of the design weights, in another sample."""
        means = np.where(self.centres == 0, self.goals, 0)
        rates = np.append(1, np.where(self.is_mean, means, -self.centres))
        return self.is_estimated * rates[self.first :]

    def describe(self, row: int) -> str:
        """A row of the `matrix` with its target."""
        return f"{self.row_names[row]}: {np.append(self.total, self.goals)[self.first + row]:.12g}"

    def without_rows(self, usable: np.ndarray) -> np.ndarray:
        """The constraints that ask for more than zero, and in which no `usable` weight counts."""
        sides = self.sides()
        return (abs(self.matrix) @ usable == 0) & (sides["b" if "b" in sides else "lower"] > 0)

    def balance(self, before: np.ndarray, after: np.ndarray) -> dict[str, np.ndarray]:
        """The balance table of two sets of weights."""
        unit = np.where(self.spread > 0, self.spread, 1) * np.where(self.is_mean, 1, self.total)

        def reached(weights: np.ndarray) -> np.ndarray:
            sums = self.rows @ weights
            return (sums[1:] + self.centres * sums[0]) / np.where(self.is_mean, sums[0], 1)

        stages = {"before": reached(before), "after": reached(after)}
        differences = {f"difference_{k}": (x - self.goals) / unit for k, x in stages.items()}
        return {"name": np.array(self.names), "target": self.goals, **stages, **differences}


class _Categories(NamedTuple):
    """Column i of these `size` rows has `entries[i]` in the row `codes[i]`, and zeros elsewhere."""

    codes: np.ndarray
    entries: np.ndarray
    size: int


def _rows(
    variables: list[Variable], centres: list[float], shares: np.ndarray, households: Households
) -> tuple[Any, np.ndarray]:
    """The `rows`, and the standard deviations of all but the first."""
    columns = [variable.values for variable in variables]
    if households.codes is None and not any(isinstance(x, np.ndarray) for x in columns):
        rows = DeviceRows.of(columns, centres)
        means, deviations = (x[1:] for x in rows.moments(shares))
        is_target, spread = _settled(means, deviations, np.array(centres))
        return rows.zeroed(np.append(False, is_target)), spread
    pairs = zip(variables, centres, strict=True)
    blocks, spreads = zip(*(_block(*pair, shares, households) for pair in pairs), strict=True)
    return households.summed(_stacked([np.ones(len(shares)), *blocks])), np.concatenate(spreads)


def _settled(mean: Any, deviation: Any, centre: Any) -> tuple[Any, np.ndarray]:
    """Whether a centred row is a constant that is its target, and its spread beyond rounding."""
    noise = _MEAN_ROUNDING * abs(centre)
    varies = deviation > noise + _MEAN_ROUNDING * abs(mean)
    return abs(mean) + deviation <= noise, np.atleast_1d(np.where(varies, deviation, 0))


def _block(
    variable: Variable, centre: float, shares: np.ndarray, households: Households
) -> tuple[Any, np.ndarray]:
    """The rows of one variable, and their standard deviations."""
    parts, values = np.broadcast_to(1.0, shares.shape), np.asarray(variable.values)
    if variable.per_household:
        parts = households.parts(variable.key, values)
    if variable.is_category:
        size = len(variable.goals)
        mean, square = (np.bincount(values, shares * parts**k, size) for k in (1, 2))
        variance = square * (1 if variable.per_household else mean.sum()) - mean**2
        return _Categories(values, parts, size), np.sqrt(np.maximum(variance, 0))
    row = values * parts - centre
    mean = row @ shares
    is_target, spread = _settled(mean, math.sqrt(np.square(row - mean) @ shares), centre)
    return np.zeros_like(row) if is_target else row, spread


def _stacked(blocks: list) -> Any:
    """One matrix of them. If that is sparse, each block has one entry in each column."""
    count = len(blocks[0])
    blocks = [x if isinstance(x, _Categories) else _Categories(0 * x[:1], x, 1) for x in blocks]
    *starts, height = np.cumsum([0, *(block.size for block in blocks)])
    places = np.empty((count, len(blocks)), np.int32)
    for k, (start, block) in enumerate(zip(starts, blocks, strict=True)):
        places[:, k] = start + block.codes
    if height * count <= _FEW_ENTRIES or height <= FEW_CATEGORIES * len(blocks):
        matrix = np.zeros((height, count))
        for start, own, block in zip(starts, places.T, blocks, strict=True):
            matrix[start if block.size == 1 else (own, np.arange(count))] = block.entries
        return matrix
    from scipy import sparse  # Importing it takes longer than a small calibration.

    entries = np.stack([block.entries for block in blocks], axis=1).ravel()
    ends = len(blocks) * np.arange(count + 1, dtype=np.int32 if places.size < 2**31 else np.int64)
    return sparse.csc_array((entries, places.ravel(), ends), (height, count))


def _slack(variables: list[Variable], within: Any) -> np.ndarray:
    keys = [variable.key for variable in variables]
    given = dict(within.items()) if hasattr(within, "items") else dict.fromkeys(keys, within)
    if unknown := [name for name in given if name not in keys]:
        raise ValueError(f"within names {unknown}, which have no target.")
    slack = np.array([imported(given.get(key, 0)) for key in keys], float)
    if not (np.isfinite(slack) & (slack >= 0)).all():
        raise ValueError(f"within must be finite and non-negative, but is {within!r}.")
    return slack
