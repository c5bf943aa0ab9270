"""Multinomial regression, with a linear predictor for each class."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from .....convex.penalties import ElasticNet
from .....core.arrays import as_float
from .....core.checks import Check, entries, non_negative
from .....core.devices import is_at_hand
from .....numerics.algebra import ratio
from .....numerics.matrices.queries import Matrix
from .....solvers.working_set.linear_model import LinearModel, pad
from ...params import GLMParams
from ..family import Family, residuals
from .by_class import ByClass
from .loss import MultinomialLoss, MultinomialModel


class Multinomial(Family):
    """y holds a row of counts for each sample."""

    has_labels = True

    def responses(self, y: Any, samples: int, dtype: DTypeLike) -> Array:
        counts = as_float("y", y, dtype)
        if counts.shape == (samples,):
            counts = as_float("y", _indicators(y), dtype)
        if counts.ndim != 2 or len(counts) != samples or counts.shape[1] < 2:
            raise ValueError(
                f"y must hold {samples} labels, or rows of counts, of at least two classes, but "
                f"has shape {counts.shape}."
            )
        return counts

    def checks(self, glm: Any) -> list[Check]:
        loss = glm.linear_model().loss
        seen = jnp.sum(loss.weights * loss.shares, axis=1) > 0

        def explain() -> str:
            return (
                f"y has no sample of class {np.argmin(seen)} among the weighted samples, so no "
                "finite intercept is optimal. Number the classes from 0, without gaps."
            )

        enough = jnp.all(seen) if glm.fit_intercept else jnp.any(seen)
        return [non_negative("y", glm.y), Check(enough, explain)]

    def model(self, glm: Any, weights: Array, offset: Array, penalty: ElasticNet) -> LinearModel:
        totals, matrix = jnp.sum(glm.y, axis=1, keepdims=True), self._matrix(glm)
        weights = weights[:, None] * totals
        loss = MultinomialLoss(ratio(glm.y, totals).T, (weights / jnp.sum(weights)).T, offset.T)

        def by_class(x: Array) -> Array:
            return jnp.repeat(pad(x) if glm.fit_intercept else x, matrix.classes)

        return MultinomialModel(matrix, loss, penalty.rearranged(by_class), False)

    def mean(self, eta: Array) -> Array:
        return MultinomialLoss.mean(eta)

    def null_dual(self, y: np.ndarray, weights: np.ndarray, intercept: bool) -> np.ndarray | None:
        if not (np.all(y >= 0) and np.all(weights @ y > 0)):
            return None
        totals = y.sum(axis=1)
        shares = y / np.where(totals > 0, totals, 1)[:, None]
        return residuals(shares, weights * totals, None if intercept else 1 / y.shape[1])

    def classes(self, y: Any) -> tuple[int, ...]:
        return y.shape[1:]

    def totals(self, y: Any) -> Any:
        return y.sum(axis=1)

    def observed(self, y: Array) -> Array:
        return ratio(y, jnp.sum(y, axis=1, keepdims=True))

    def outcomes(self, y: Any) -> Any:
        return y > 0

    def kinds(self, y: Any) -> Any:
        return y.argmax(axis=1)

    def origin(self, glm: Any, centre: Array, level: Array) -> Array:
        return pad(jnp.repeat(pad(centre), glm.y.shape[1]))

    def predictor(self, X: Matrix, coef: Array, intercept: Array) -> Array:
        return super().predictor(X, coef.mT, intercept).mT

    def to_vector(self, glm: Any, params: GLMParams) -> Array:
        return pad(self._matrix(glm).join(*params))

    def from_vector(self, glm: Any, x: Array) -> GLMParams:
        # A shift common to all classes changes nothing. Where it costs nothing, it is taken out.
        (coef, intercept), penalty = self._matrix(glm).split(x[:-1]), glm.penalty()
        loose = penalty.free & jnp.isinf(penalty.limits[0]) & jnp.isinf(penalty.limits[1])
        coef -= jnp.where(loose, jnp.mean(coef, axis=1), 0)[:, None]
        return GLMParams(coef, intercept)

    def _matrix(self, glm: Any) -> ByClass:
        return ByClass.of(glm.X, glm.y.shape[1], glm.fit_intercept)


def _indicators(labels: Any) -> Any:
    if isinstance(labels, jax.core.Tracer):
        raise ValueError(
            "y is traced, so its labels do not tell the number of classes. "
            "Pass jax.nn.one_hot(y, classes)."
        )
    with jax.ensure_compile_time_eval():
        labels = np.asarray(labels, float) if is_at_hand(labels) else as_float("y", labels)
        xp = labels.__array_namespace__()
        good = (labels >= 0) & (labels < len(labels)) & (labels == xp.floor(labels))
        if not good.all():
            raise ValueError(entries("y", labels, good, "a class numbered from 0").explain())
        return labels[:, None] == np.arange(int(labels.max()) + 1, dtype=labels.dtype)[None]
