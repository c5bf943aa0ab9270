"""Breslow's estimate of the cumulative baseline hazard H, and S(t | x) = exp(−H(t)·exp(η))."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .....core.compilation import compiled
from ...params import GLMParams


class Baseline(NamedTuple):
    """A step function in each stratum, from the latest time back. Unused steps are at −inf."""

    strata: Any
    times: Any
    log_hazards: Any


@compiled
def baseline_of(glm: Any, params: GLMParams) -> Baseline:
    """In logarithms, since a predictor of zero may be far from all data."""
    model = glm.linear_model()
    loss, sets = model.loss, model.loss.sets
    logs = loss.log_hazards(model.predict(glm.to_vector(params)))
    logs -= jnp.sum(model.column_origins * params.coef)
    strata = jnp.zeros_like(sets.order) if glm.strata is None else glm.strata[sets.order]
    return Baseline(strata, jnp.where(loss.weights > 0, glm.y[:, 0], -jnp.inf)[sets.order], logs)


@compiled
def cumulative_hazards(baseline: Baseline, eta: Array, strata: Array, times: Array) -> Array:
    """A row for each predictor and its stratum. It is NaN for a stratum that was not fitted."""
    first, end = (
        jnp.searchsorted(baseline.strata, strata, side)[:, None] for side in ("left", "right")
    )

    def halve(_: Array, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = (low + high) // 2
        later = (low < high) & (baseline.times.at[middle].get(mode="clip") > times[None])
        return jnp.where(later, middle + 1, low), jnp.where(later, high, middle)

    start = tuple(jnp.broadcast_to(x, (len(eta), len(times))) for x in (first, end))
    place = jax.lax.fori_loop(0, len(baseline.times).bit_length(), halve, start)[0]
    logs = jnp.where(place < end, baseline.log_hazards.at[place].get(mode="clip"), -jnp.inf)
    return jnp.where((first < end) & ~jnp.isnan(times)[None], jnp.exp(logs + eta[:, None]), jnp.nan)
