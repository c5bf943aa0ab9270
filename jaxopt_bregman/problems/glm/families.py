"""What differs between the families of a GLM: responses, losses, and the shape of the answer."""

import abc
import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from ...convex.losses import GaussianLoss, LogisticLoss, Loss, PoissonLoss, binary_labels
from ...convex.penalties import ElasticNet
from ...core.arrays import as_float, as_shaped
from ...core.checks import Check, entries, finite, non_negative
from ...numerics.algebra import dot, ratio
from ...numerics.matrices.queries import Matrix, origin_of
from ...solvers.working_set.linear_model import LinearModel, pad
from .by_class import ByClass
from .multinomial import MultinomialLoss, MultinomialModel
from .params import GLMParams


class Family(abc.ABC):
    """`glm` is the problem. Its `weights` are those of the samples, on any scale."""

    @abc.abstractmethod
    def responses(self, y: Any, samples: int, dtype: DTypeLike) -> Array:
        """The argument y, with a row for each sample."""

    @abc.abstractmethod
    def checks(self, glm: Any) -> list[Check]:
        """Conditions on y."""

    @abc.abstractmethod
    def model(self, glm: Any, weights: Array, offset: Array, penalty: ElasticNet) -> LinearModel:
        """For a penalty with one entry for each feature."""

    @abc.abstractmethod
    def mean(self, eta: Array) -> Array:
        """The expected response."""

    @abc.abstractmethod
    def null_dual(self, y: np.ndarray, weights: np.ndarray, intercept: bool) -> np.ndarray | None:
        """The loss's gradient at the null model without an offset. None unless `checks` hold."""

    def level(self, y: Array, rows: Array | None) -> Array:
        """A constant that may be moved from the responses to the intercept."""
        return jnp.zeros((), y.dtype)

    def origin(self, glm: Any, centre: Array, level: Array) -> Array:
        """The `origin` of the model, from those of the features and of the responses."""
        return pad(centre, level)

    def predictor(self, X: Matrix, coef: Array, intercept: Array) -> Array:
        """X·coef + intercept, for any leading axes."""
        return dot(coef, X.T) + intercept[..., None]

    def to_vector(self, glm: Any, params: GLMParams) -> Array:
        """The point of the model."""
        return pad(params.coef, params.intercept)

    def from_vector(self, glm: Any, x: Array) -> GLMParams:
        """The inverse of `to_vector`."""
        return GLMParams(x[:-1], x[-1])


@dataclasses.dataclass(frozen=True)
class _OnePredictor(Family):
    loss: type[Loss]

    def responses(self, y: Any, samples: int, dtype: DTypeLike) -> Array:
        return as_shaped("y", y, (samples,), dtype, "one entry per row of X")

    def checks(self, glm: Any) -> list[Check]:
        return [finite("y", glm.y)]

    def model(self, glm: Any, weights: Array, offset: Array, penalty: ElasticNet) -> LinearModel:
        loss = self.loss(glm.y, weights / jnp.sum(weights), offset)
        return LinearModel(glm.X, loss, penalty, glm.fit_intercept)

    def mean(self, eta: Array) -> Array:
        return self.loss.mean(eta)


class _Gaussian(_OnePredictor):
    def null_dual(self, y: np.ndarray, weights: np.ndarray, intercept: bool) -> np.ndarray | None:
        return _residuals(y, weights, None if intercept else 0)

    def level(self, y: Array, rows: Array | None) -> Array:
        return origin_of(y, rows)


class _Logistic(_OnePredictor):
    def checks(self, glm: Any) -> list[Check]:
        labels = binary_labels("y", glm.y)
        return [*super().checks(glm), labels, *_finite_intercept(glm, "only one class")]

    def null_dual(self, y: np.ndarray, weights: np.ndarray, intercept: bool) -> np.ndarray | None:
        labelled = any(np.all((y == 1) | (y == other)) for other in (0, -1))
        if not (labelled and weights @ (y > 0) > 0 and weights @ (y <= 0) > 0):
            return None
        return _residuals(1.0 * (y > 0), weights, None if intercept else 1 / 2)


class _Poisson(_OnePredictor):
    def checks(self, glm: Any) -> list[Check]:
        own = non_negative("y", glm.y)
        return [*super().checks(glm), own, *_finite_intercept(glm, "only zeros")]

    def null_dual(self, y: np.ndarray, weights: np.ndarray, intercept: bool) -> np.ndarray | None:
        valid = np.all(y >= 0) and weights @ y > 0
        return _residuals(y, weights, None if intercept else 1) if valid else None


def _residuals(y: np.ndarray, weights: np.ndarray, mean: float | None) -> np.ndarray:
    """Each sample's share of the weight, times mean − y. The default `mean` is that of y."""
    shares = weights / weights.sum()
    if mean is None:
        y = y - y[np.argmax(weights)]  # Constant responses then leave exactly nothing.
    return (shares * ((shares @ y if mean is None else mean) - y).T).T


def _finite_intercept(glm: Any, cause: str) -> list[Check]:
    if not glm.fit_intercept:
        return []
    loss = glm.linear_model().loss
    drift = jnp.where(loss.weights > 0, loss.escape, loss.escape[jnp.argmax(loss.weights)])
    message = f"y has {cause} among the weighted samples, so no finite intercept is optimal."
    return [Check(jnp.any(drift != drift[0]) | (drift[0] == 0), lambda: message)]


class _Multinomial(Family):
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
        return _residuals(shares, weights * totals, None if intercept else 1 / y.shape[1])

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


def _indicators(labels: Any) -> np.ndarray:
    if isinstance(labels, jax.core.Tracer):
        raise ValueError(
            "y is traced, so its labels do not tell the number of classes. "
            "Pass jax.nn.one_hot(y, classes)."
        )
    labels = np.asarray(labels, float)
    good = (labels >= 0) & (labels < len(labels)) & (labels == np.floor(labels))
    if not good.all():
        raise ValueError(entries("y", labels, good, "a class numbered from 0").explain())  # type: ignore[arg-type]
    return labels[:, None] == np.arange(labels.max() + 1)


FAMILIES: dict[str, Family] = {
    "logistic": _Logistic(LogisticLoss),
    "gaussian": _Gaussian(GaussianLoss),
    "poisson": _Poisson(PoissonLoss),
    "multinomial": _Multinomial(),
}
