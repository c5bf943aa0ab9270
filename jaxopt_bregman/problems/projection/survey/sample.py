"""A calibrated sample, and the standard errors of what is estimated from it."""

import collections
import dataclasses
import functools
import itertools
import warnings
from typing import Any

import numpy as np

from ....core.status import ConvergenceWarning, Status
from .columns import Frame
from .design import Design
from .estimate import Estimate, Statistic, estimate_of
from .households import Households
from .replicates import Recalibrated, ReplicateWeights, recalibrated
from .resampling import bootstrap, jackknife
from .weighting import Linearization, Weighting

METHODS = "linearized", "jackknife", "bootstrap"
_MOST_WEIGHTS = 2**28  # In all replicates together: 2 GB.


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    """`weights` and `multipliers` solve the `weighting`. The last replicates are kept."""

    frame: Frame
    households: Households
    design: Design
    weighting: Weighting
    weights: np.ndarray
    multipliers: np.ndarray

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    @functools.cached_property
    def at_answer(self) -> Linearization:
        return Linearization.at(self.weighting, self.multipliers, at_reference=False)

    @functools.cached_property
    def at_reference(self) -> Linearization:
        return Linearization.at(self.weighting, self.multipliers, at_reference=True)

    def estimate(self, statistic: Statistic, method: str, replicates: int, seed: Any) -> Estimate:
        """The arguments are those of `Calibration.mean`."""
        if method not in METHODS:
            raise ValueError(f"method must be one of {METHODS}, but is {method!r}.")
        self.design.require_variance()
        homes = self.households
        weights = homes.spread(self.weights)
        values = statistic.under(weights)
        if np.isnan(values).any():
            empty = [(statistic.groups or [None])[k] for k in np.flatnonzero(np.isnan(values))]
            warnings.warn(f"No row with a weight is in {empty}: the mean is NaN.", stacklevel=3)
        if method == "linearized":
            influence = functools.partial(self.at_reference.influence, self.weights)
            each = map(influence, map(homes.summed, statistic.gradients(weights)))
            return estimate_of(values, list(map(self.design.variance, each)), statistic.groups)
        scales, found = self._replicates(method, replicates, seed)
        results = np.stack([statistic.under(homes.spread(x)) for x in found.weights])
        squares = (results[1:] - results[0]) ** 2
        undefined = np.isnan(squares[:, ~np.isnan(values)]).any(axis=1)
        if lacking := np.sum(undefined & (found.statuses[1:] == 0)):
            warnings.warn(
                f"In {lacking} of {len(scales)} replicates a group has no weight, and so no mean. "
                "Its standard error comes from the others, and may be too small.",
                stacklevel=3,
            )
        used = scales @ ~np.isnan(squares)
        stretch = scales.sum() / np.where(used > 0, used, np.nan) if len(scales) else 1
        return estimate_of(values, stretch * (scales @ np.nan_to_num(squares)), statistic.groups)

    def replicate_weights(self, method: str, replicates: int, seed: Any) -> ReplicateWeights:
        """The arguments are those of `Calibration.replicate_weights`."""
        if method not in METHODS[1:]:
            raise ValueError(f"method must be one of {METHODS[1:]}, but is {method!r}.")
        self.design.require_variance()
        scales, found = self._replicates(method, replicates, seed)
        weights = self.households.spread(found.weights[1:]).T
        weights.flags.writeable = False  # They are the ones that are kept.
        return ReplicateWeights(weights, scales.copy(), np.flatnonzero(found.statuses[1:]))

    def _replicates(self, method: str, number: int, seed: Any) -> tuple[np.ndarray, Recalibrated]:
        """Their scales and their weights, after those of the sample to the same precision."""
        design, key = self.design, (method, number, seed if isinstance(seed, int) else object())
        if vars(self).get("_kept", [None])[0] != key:
            plan = jackknife(design) if method == "jackknife" else bootstrap(design, number, seed)
            if len(plan.scales) * self.frame.length > _MOST_WEIGHTS:
                raise ValueError(
                    f"{len(plan.scales)} replicates of {self.frame.length} rows would take over "
                    '2 GB. Use method="linearized", or a bootstrap with fewer replicates.'
                )
            counts = itertools.chain([np.ones(design.counts.sum())], plan.counts)
            each = (own[design.clusters] for own in counts)
            found = recalibrated(self.at_answer, each, 1 + len(plan.scales))
            vars(self)["_kept"] = key, plan.scales, found
        _, scales, found = vars(self)["_kept"]
        _report(found.statuses)
        return scales, found


def _report(statuses: np.ndarray) -> None:
    if statuses[0]:
        told = f"The sample itself ends as {Status(statuses[0]).name} in float64: errors are NaN."
        warnings.warn(told, ConvergenceWarning, stacklevel=5)
    elif (failed := np.flatnonzero(statuses[1:])).size:
        counts = collections.Counter(Status(x).name.lower() for x in statuses[1:][failed])
        warnings.warn(
            f"{len(failed)} of {len(statuses) - 1} replicates could not be calibrated "
            f"({', '.join(f'{count} {name}' for name, count in counts.items())}), among them "
            f"{failed[:10].tolist()}. Standard errors come from the others, and may be too small. "
            'Merge rare categories, widen the bounds, or use method="linearized".',
            ConvergenceWarning,
            stacklevel=5,
        )
