"""What differs between the families of a GLM: responses, losses, and the shape of the answer."""

import abc
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from ....convex.losses import Loss
from ....convex.penalties import ElasticNet
from ....core.arrays import as_shaped
from ....core.checks import Check, finite
from ....numerics.algebra import dot
from ....numerics.matrices.queries import Matrix
from ....solvers.working_set.linear_model import LinearModel, pad
from ..params import GLMParams


class Family(abc.ABC):
    """`glm` is the problem. Its `weights` are those of the samples, on any scale.

    A method that takes `y: Any` works on the arrays of NumPy and of JAX alike.
    """

    parameter: ClassVar[str | None] = None
    """The argument of `GLM` that this family alone has, and needs."""

    has_labels: ClassVar[bool] = False
    """Whether y may be the names of classes."""

    ranks_samples: ClassVar[bool] = False
    """Whether its loss only compares samples, and so has no intercept and no term for each."""

    @abc.abstractmethod
    def responses(self, y: Any, samples: int, dtype: DTypeLike) -> Array:
        """The argument y, with a row for each sample."""

    @abc.abstractmethod
    def checks(self, glm: Any) -> list[Check]:
        """Conditions on y, and on any `parameter`."""

    @abc.abstractmethod
    def model(self, glm: Any, weights: Array, offset: Array, penalty: ElasticNet) -> LinearModel:
        """For a penalty with one entry for each feature."""

    @abc.abstractmethod
    def mean(self, eta: Array) -> Array:
        """The expected response."""

    def observed(self, y: Array) -> Array:
        """What `mean` estimates."""
        return y

    def outcomes(self, y: Any) -> Any:
        """A mask with a column for each kind of sample without which there is no finite fit."""
        return y[:, None][:, :0] > 0

    def kinds(self, y: Any) -> Any:
        """The kinds of samples that folds should hold in even proportions."""
        return self.outcomes(y)[:, -1:].any(axis=1)

    def classes(self, y: Any) -> tuple[int, ...]:
        """The shape of one sample's linear predictor."""
        return ()

    def totals(self, y: Any) -> Any:
        """How many observations each row stands for."""
        return 1

    def arrangement(self, glm: Any) -> Any:
        """Whatever `model` needs that takes long to make, and has no derivative."""
        return None

    def null_dual(self, y: np.ndarray, weights: np.ndarray, intercept: bool) -> np.ndarray | None:
        """The loss's gradient at the null model without an offset, which spares `l1_max` a program.

        None unless it is known and `checks` hold.
        """
        return None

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


class OnePredictor(Family):
    """A family with one number and one term of the loss for each sample."""

    loss: ClassVar[type[Loss]]

    degenerate: ClassVar[str | None] = None
    """What y has if it lacks one of the `outcomes`."""

    def conditions(self, glm: Any) -> list[Check]:
        """Those of `checks` that are the family's own."""
        return []

    def loss_of(self, glm: Any, shares: Array, offset: Array) -> Loss:
        """For weights that sum to one."""
        return self.loss(glm.y, shares, offset)

    def responses(self, y: Any, samples: int, dtype: DTypeLike) -> Array:
        return as_shaped("y", y, (samples,), dtype, "one entry per row of X")

    def checks(self, glm: Any) -> list[Check]:
        checks = [finite("y", glm.y), *self.conditions(glm)]
        if glm.fit_intercept and self.degenerate:
            cause = f"y has {self.degenerate} among the weighted samples"
            checks.append(has_outcomes(self, glm, f"{cause}, so no finite intercept is optimal."))
        return checks

    def model(self, glm: Any, weights: Array, offset: Array, penalty: ElasticNet) -> LinearModel:
        loss = self.loss_of(glm, weights / jnp.sum(weights), offset)
        return LinearModel(glm.X, loss, penalty, glm.fit_intercept)

    def mean(self, eta: Array) -> Array:
        return self.loss.mean(eta)


class NonNegative(OnePredictor):
    """With a log link, for responses that may be zero."""

    degenerate = "only zeros"

    def outcomes(self, y: Any) -> Any:
        return y[:, None] > 0

    def mean(self, eta: Array) -> Array:
        return jnp.exp(eta)


def has_outcomes(family: Family, glm: Any, message: str) -> Check:
    """Require each of the family's `outcomes` among the samples that have a weight."""
    seen = family.outcomes(glm.y)
    if glm.sample_weight is not None:
        seen &= glm.sample_weight[:, None] > 0
    return Check(jnp.all(jnp.any(seen, axis=0)), lambda: message)


def residuals(y: np.ndarray, weights: np.ndarray, mean: float | None) -> np.ndarray:
    """Each sample's share of the weight, times mean − y. The default `mean` is that of y."""
    shares = weights / weights.sum()
    if mean is None:
        y = y - y[np.argmax(weights)]  # Constant responses then leave exactly nothing.
    return (shares * ((shares @ y if mean is None else mean) - y).T).T
