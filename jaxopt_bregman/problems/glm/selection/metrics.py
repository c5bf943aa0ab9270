"""Scoring a path on the samples that a fold has held out."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ....core.compilation import compiled, is_plain_call
from ....core.solution import Solution
from ....numerics.algebra import inner
from ..families import FAMILIES
from ..params import GLMParams
from ..problem import GLM
from .concordance import area_under_curve, concordance
from .refits import reweighted


class Score(NamedTuple):
    """What is kept of a fold's path. Its `weight` is zero if the metric has no value on it."""

    losses: Array
    converged: Array
    weight: Array


class Metric(NamedTuple):
    """`score` takes a problem whose weights are those of the held-out samples, and a fit."""

    score: Callable[[GLM, GLMParams], Array]
    families: tuple[str, ...]
    ranks: bool = False  # Then more is better, and a fold may have no pair to compare.


def _weights(glm: Any) -> Array:
    return glm.sample_weight * FAMILIES[glm.family].totals(glm.y)


def _deviance(glm: GLM, params: GLMParams) -> Array:
    model = glm.linear_model()
    return model.loss.deviance(model.predict(glm.to_vector(params)))


def _mean_of(term: Callable[[Array, Array], Array]) -> Callable[[GLM, GLMParams], Array]:
    def score(glm: GLM, params: GLMParams) -> Array:
        terms, weights = (
            term(FAMILIES[glm.family].observed(glm.y), glm.predict(params)),
            _weights(glm),
        )
        terms = terms.reshape(len(weights), -1).sum(axis=1)
        return inner(weights, jnp.where(weights > 0, terms, 0)) / jnp.sum(weights)

    return score


def _misses(observed: Array, predicted: Array) -> Array:
    if predicted.ndim == 1:
        return jnp.where(predicted > 0.5, 1 - observed, observed)
    return observed * (
        1 - jax.nn.one_hot(predicted.argmax(1), observed.shape[1], dtype=observed.dtype)
    )


def _auc(glm: GLM, params: GLMParams) -> Array:
    shares, weights = FAMILIES[glm.family].observed(glm.y), _weights(glm)
    scores = glm.predict(params, linear=True)
    return area_under_curve(scores, weights * shares, weights * (1 - shares))


def _concordance(glm: GLM, params: GLMParams) -> Array:
    return concordance(glm.predict(params, linear=True), glm.y, _weights(glm), glm.strata)


_WITH_MEANS = tuple(name for name, family in FAMILIES.items() if not family.ranks_samples)
METRICS = {
    "deviance": Metric(_deviance, tuple(FAMILIES)),
    "mse": Metric(_mean_of(lambda observed, predicted: (observed - predicted) ** 2), _WITH_MEANS),
    "mae": Metric(_mean_of(lambda observed, predicted: abs(observed - predicted)), _WITH_MEANS),
    "error": Metric(_mean_of(_misses), ("logistic", "binomial", "multinomial")),
    "auc": Metric(_auc, ("logistic", "binomial"), ranks=True),
    "concordance": Metric(_concordance, ("cox",), ranks=True),
}


def require_metric(metric: Any, family: str) -> None:
    """Refuse one that the family does not have."""
    own = [name for name, known in METRICS.items() if family in known.families]
    if not callable(metric) and metric not in own:
        raise ValueError(
            f"metric must be a function or, for family={family!r}, one of {own}, but is {metric!r}."
        )


def more_is_better(metric: Any) -> bool:
    """A function is a loss, unless its name ends as those of scikit-learn's scores do."""
    return name_of(metric).endswith("_score") if callable(metric) else METRICS[metric].ranks


def name_of(metric: Any) -> str:
    """For a message or an axis."""
    return (
        getattr(getattr(metric, "func", metric), "__name__", "loss") if callable(metric) else metric
    )


def needs_all_rows(problem: GLM, metric: Any) -> bool:
    """Whether the score of a fold depends on its training samples too."""
    return metric == "deviance" and FAMILIES[problem.family].ranks_samples


@compiled
def scored(problem: GLM, fits: Solution, train: Any, test: Any, rows: Any, metric: Any) -> Score:
    """If `rows` are given, they include the held-out ones. A function must be traceable."""
    own = _on_rows(reweighted(problem, test), rows)
    weight = jnp.sum(_weights(own))
    if needs_all_rows(problem, metric):
        losses = _added_deviance(problem, fits.params, train, test) / weight
    elif callable(metric):
        predicted = own.predict(fits)
        losses = jax.vmap(lambda x: metric(own.y, x, sample_weight=own.sample_weight))(predicted)
    elif METRICS[metric].ranks:  # One at a time, since sorts gain nothing from a batch.
        losses = jax.lax.map(
            lambda x: METRICS[metric].score(own, x), jax.lax.stop_gradient(fits.params)
        )
        weight = jnp.where(jnp.all(jnp.isnan(losses)), 0, weight)
    else:
        losses = jax.vmap(lambda x: METRICS[metric].score(own, x))(fits.params)
    return Score(jnp.where(jnp.isnan(fits.value), jnp.nan, losses), fits.converged, weight)


def scored_by_function(
    problem: GLM, fits: Solution, test: Any, metric: Callable[..., Any], is_weighted: bool
) -> Score:
    """For a plain call, in which the function gets NumPy's arrays of the held-out rows alone."""
    if not is_plain_call((problem, fits)):
        return scored(problem, fits, None, test, None, metric)
    own = reweighted(problem, test)
    y, weights, predicted = jax.device_get((own.y, own.sample_weight, _predicted(own, fits)))
    rows = np.repeat(np.arange(len(y)), np.where(weights > 0, np.ceil(test), 0).astype(int))
    options = (
        {"sample_weight": (weights / np.maximum(np.ceil(test), 1))[rows]} if is_weighted else {}
    )
    losses = [
        float(metric(y[rows], x[rows], **options)) if len(rows) else np.nan for x in predicted
    ]
    weight = np.sum(weights * FAMILIES[problem.family].totals(y))
    return Score(np.array(losses, y.dtype), fits.converged, weight)  # type: ignore[arg-type]


@compiled
def _predicted(problem: GLM, fits: Solution) -> Array:
    return problem.predict(fits)


def _added_deviance(problem: GLM, params: GLMParams, train: Array, test: Array) -> Array:
    """What the held-out samples add to the deviance (Verweij and van Houwelingen, 1993).

    Risk sets among them alone would be too small, or hold a single sample.
    """

    def total(counts: Array) -> Array:
        own = reweighted(problem, counts)
        return jnp.sum(_weights(own)) * jax.vmap(lambda x: _deviance(own, x))(params)

    train, test = train.astype(problem.dtype), test.astype(problem.dtype)
    return -jnp.diff(jax.lax.map(total, jnp.stack([train + test, train])), axis=0)[0]


def _on_rows(problem: GLM, rows: Array | None) -> GLM:
    if rows is None:
        return problem
    arrays = {
        name: getattr(problem, name) for name in ("X", "y", "sample_weight", "offset", "strata")
    }
    return dataclasses.replace(problem, **{k: x[rows] for k, x in arrays.items() if x is not None})
