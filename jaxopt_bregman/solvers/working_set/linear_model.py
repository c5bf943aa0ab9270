"""The problem min loss(X·coef + intercept) + penalty(coef), for the methods that exploit it."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ...convex.penalties import ElasticNet
from ...numerics.algebra import dot, ratio
from ...numerics.matrices.queries import Matrix, column_sizes


class Fit(NamedTuple):
    """A point with the products that both a step and a certificate need.

    `x` holds the coefficients and then the intercept. `dual` is the loss's gradient at
    `prediction`, balanced so that it sums to zero if there is an intercept; `gradient` is dual·X,
    less any tilt.
    """

    x: Float[Array, " d+1"]
    prediction: Float[Array, " m"]
    dual: Float[Array, " m"]
    gradient: Float[Array, " d"]


class LinearModel(eqx.Module):
    """A penalised linear model. The penalty has one weight per column.

    `origin` is what has been subtracted from each of the user's columns, and then from the
    responses. The model's intercept is the user's, shifted to match. If the data have been padded,
    only so many `rows` are the user's.
    """

    matrix: Matrix
    loss: Any  # A `Loss`, or one with its methods that couples the predictions.
    penalty: ElasticNet
    has_intercept: bool = eqx.field(static=True)
    origin: Array | None = eqx.field(default=None, kw_only=True)
    rows: Array | None = eqx.field(default=None, kw_only=True)

    @property
    def num_predictions(self) -> Array | int:
        """Without any padding: one for each sample, or for each sample and class."""
        if self.rows is None:
            return len(self.matrix)
        per_row = len(self.matrix) // self.loss.offset.shape[-1]
        return per_row * self.rows.astype(self.matrix.dtype)

    @property
    def absorbs_shifts(self) -> bool:
        """Whether adding a constant to a column leaves the optimum as it is."""
        return self.has_intercept

    @property
    def column_origins(self) -> Array:
        """What has been subtracted from each column."""
        zeros = jnp.zeros(self.matrix.shape[1], self.matrix.dtype)
        return zeros if self.origin is None else self.origin[:-1]

    def column_sizes(self) -> Array:
        """About the mean magnitude of each column, on the samples that count."""
        used = jnp.broadcast_to(self.loss.weights > 0, self.loss.offset.shape)
        return column_sizes(self.matrix, used.ravel().astype(self.matrix.dtype), self.rows)

    def intercept_rounding(self, x: Array) -> Array | float:
        """How far the user's intercept, once rounded, can be from that of x."""
        if self.origin is None:
            return 0.0
        moved = jnp.sum(jnp.abs(self.origin[:-1] * x[:-1]))
        level = jnp.abs(self.origin[-1])
        eps = jnp.finfo(x.dtype).eps
        return eps * moved + jnp.minimum(eps / 2 * level, moved + jnp.abs(x[-1]))

    @property
    def tilt(self) -> Array | None:
        """A vector whose product with x is subtracted from the objective."""
        return None

    def objective(self, fit: Fit) -> Array:
        """The loss and the penalty, leaving out any ball."""
        return self.loss.value(fit.prediction) + jnp.sum(self.penalty.terms(fit.x[:-1]))

    def scale(self, fit: Fit) -> Array:
        """The objective above the least possible loss: half the mean deviance, and the penalty."""
        return jnp.abs(self.level(fit) + jnp.sum(self.penalty.terms(fit.x[:-1])))

    def level(self, fit: Fit) -> Array:
        """The part of `scale` that is not the penalty."""
        return self.loss.deviance(fit.prediction)

    def loss_gap(self, fit: Fit, dual: Array, shift: Array | None, factor: Array) -> Array:
        """The loss's Fenchel gap at factor·dual, where dual ≈ gradient + Hessian·shift."""
        return self.loss.fenchel_gap(fit.prediction, factor * dual)

    def predict(self, x: Array) -> Array:
        """X·coef + intercept."""
        return dot(self.matrix, x[:-1]) + x[-1]

    def fit_at(self, x: Array, prediction: Array) -> Fit:
        """Complete a point with its dual and gradient, in one pass over the matrix."""
        dual = self.loss.gradient(prediction)
        if self.has_intercept and self.loss.is_quadratic:
            dual -= self.loss.weights * jnp.sum(dual)
        elif self.has_intercept:
            # Shrinking the heavier side, unlike subtracting the mean, never leaves the domain of
            # the conjugate.
            up, down = jnp.sum(jnp.maximum(dual, 0)), jnp.sum(jnp.maximum(-dual, 0))
            dual *= jnp.minimum(1, jnp.where(dual > 0, ratio(down, up), ratio(up, down)))
        return Fit(x, prediction, dual, dot(dual, self.matrix))

    def null_fit(self) -> Fit:
        """The model with every coefficient at zero."""
        x = jnp.zeros(self.matrix.shape[1] + 1, self.matrix.dtype)
        if self.has_intercept:
            x = x.at[-1].set(self.loss.intercept_guess())
        return self.fit_at(x, jnp.full(len(self.matrix), x[-1]))

    @property
    def balanced(self) -> Array:
        """The columns, beside the intercept's, to which the `dual` of any fit is orthogonal."""
        return jnp.zeros(self.matrix.shape[1], bool)

    def imbalance(self, fit: Fit) -> Array | float:
        """What the intercept adds to a gap, since the `dual` is balanced only to rounding."""
        return jnp.abs(jnp.sum(fit.dual) * fit.x[-1]) if self.has_intercept else 0.0

    def without_redundancy(self, x: Array, free: Array) -> tuple[Array, Array]:
        """A point with the same loss, and the `free` columns less those that are always implied."""
        return x, free

    def padded_penalty(self) -> ElasticNet:
        """The penalty on a vector that ends with the intercept."""
        return self.penalty.rearranged(pad)


def pad(vector: Array, last: Array | float = 0) -> Array:
    """Append the entry that belongs to the intercept."""
    return jnp.append(vector, jnp.asarray(last, vector.dtype))
