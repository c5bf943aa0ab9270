"""Cox regression, for times to an event that may be censored."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from .....convex.penalties import ElasticNet
from .....core.arrays import as_shaped
from .....core.checks import Check, entries
from .....core.compilation import is_plain_call
from ...params import GLMParams
from ..family import Family, has_outcomes
from .loss import CoxLoss, CoxModel
from .risk_sets import RiskSets


class Cox(Family):
    """y has the columns (time, event), or is a tuple of the two."""

    ranks_samples = True

    def responses(self, y: Any, samples: int, dtype: DTypeLike) -> Array:
        if isinstance(y, tuple) and len(y) == 2:
            why = "one entry per row of X"
            pair = [as_shaped(f"y[{k}]", x, (samples,), dtype, why) for k, x in enumerate(y)]
            y = (np if is_plain_call(pair) else jnp).stack(pair, axis=1)
        return as_shaped("y", y, (samples, 2), dtype, "a time and an event for each row of X")

    def checks(self, glm: Any) -> list[Check]:
        y, is_time = glm.y, np.array([[True, False]])
        good = jnp.where(is_time, jnp.isfinite(y), (y == 0) | (y == 1))
        wanted = "a finite time, and then 1 for an event or 0 for a censoring"
        empty = "y has no event among the weighted samples, so there is nothing to fit."
        return [entries("y", y, good, wanted), has_outcomes(self, glm, empty)]

    def arrangement(self, glm: Any) -> RiskSets:
        return RiskSets.of(glm.y, glm.sample_weight, glm.strata)

    def model(self, glm: Any, weights: Array, offset: Array, penalty: ElasticNet) -> CoxModel:
        loss = CoxLoss.of(glm.y[:, 1], weights / jnp.sum(weights), offset, glm._arrangement())
        return CoxModel(glm.X, loss, penalty, False)

    def mean(self, eta: Array) -> Array:
        return CoxLoss.mean(eta)

    def outcomes(self, y: Any) -> Any:
        return y[:, 1:] > 0

    def from_vector(self, glm: Any, x: Array) -> GLMParams:
        return GLMParams(x[:-1], jnp.zeros_like(x[-1]))
