"""Cox regression, for times to an event that may be censored."""

import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from .....convex.penalties import ElasticNet
from .....core.arrays import as_float, as_shaped
from .....core.checks import Check, entries
from .....core.compilation import is_plain_call
from .....core.devices import is_at_hand
from .....core.frames import numeric
from ...params import GLMParams
from ..family import Family, has_outcomes
from .loss import CoxLoss, CoxModel
from .risk_sets import RiskSets

_BLURRED = 1e-3  # The share of their range by which times may move without a warning.


class Cox(Family):
    """y has the columns (time, event), or is a tuple of the two."""

    ranks_samples = True

    def responses(self, y: Any, samples: int, dtype: DTypeLike) -> Array:
        given, why = as_lifetimes(y), "a time and an event for each row of X"
        y = as_shaped("y", given, (samples, 2), dtype, why)
        if isinstance(given, np.ndarray) and y.dtype == np.float32 and is_plain_call(y):
            times = _kept_apart(given[:, 0].astype(float))
            return (
                y
                if times is None
                else as_shaped("y", np.c_[times, given[:, 1]], y.shape, dtype, why)
            )
        return y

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


def as_lifetimes(y: Any) -> Any:
    """As two columns, from a tuple of them or from scikit-survival's records of (event, time)."""
    fields = getattr(getattr(y, "dtype", None), "names", None)
    if fields and len(fields) == 2:
        y = tuple(y[name] for name in sorted(fields, key=lambda name: y[name].dtype == bool))
    if not (isinstance(y, tuple | list) and is_plain_call(y) and is_at_hand(y)):
        return jnp.stack([as_float("y", x) for x in y], axis=1) if isinstance(y, tuple) else y
    if isinstance(y, tuple) and len(y) == 2:
        if np.shape(y[0]) != np.shape(y[1]) or np.ndim(y[0]) != 1:
            raise ValueError("y must be a pair of vectors of one length: the times and the events.")
        return np.stack(
            [numeric(k, np.asarray(x), "") for k, x in zip(("time", "event"), y, strict=True)], 1
        )
    return np.asarray(y) if all(np.shape(row) == (2,) for row in y) else y


def _kept_apart(times: np.ndarray) -> np.ndarray | None:
    """In float32 and in the same order, if rounding would tie some. The fit rests on that order."""
    distinct, places = np.unique(times, return_inverse=True)
    with np.errstate(over="ignore"):
        rounded = distinct.astype(np.float32)
    if not np.isfinite(rounded).all() or np.all(rounded[1:] > rounded[:-1]):
        return None
    # Successive floats of one sign are successive integers.
    numbers: Any = np.abs(rounded).view(np.int32) * np.sign(rounded).astype(np.int64)
    steps = np.arange(len(numbers))
    numbers = np.maximum.accumulate(numbers - steps) + steps
    moved = np.abs(numbers).astype(np.int32).view(np.float32) * np.sign(numbers).astype(np.float32)
    if (error := np.abs(moved - distinct).max()) > _BLURRED * np.ptp(distinct):
        warnings.warn(
            "float32 cannot tell the times in y apart. Their order is kept, and so is the fit, but "
            f"survival curves are off in time by up to {error:.3g}. Subtract an origin from them.",
            stacklevel=5,
        )
    return moved[places]
