"""The matrix of a model with one linear predictor for each class, without forming X ⊗ I.

Coefficients are a flat (features, classes) array, followed by the intercepts if there are any.
Predictions are a flat (classes, samples) array.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from .....numerics.algebra import dot
from .....numerics.matrices.implicit import ImplicitMatrix
from .....numerics.matrices.queries import (
    Matrix,
    copy_limit,
    is_plain,
    squares_about,
    sum_over_rows,
    take_columns,
)
from .....numerics.matrices.rough import rough_gram

_SAMPLED_ROWS = 64


class ByClass(ImplicitMatrix):
    """`centre` is subtracted from the features, and is None if there are no intercepts."""

    features: Matrix
    centre: Array | None
    classes: int = eqx.field(static=True)

    @classmethod
    def of(cls, features: Matrix, classes: int, has_intercept: bool) -> "ByClass":
        """Any centre gives the same model. One near the mean frees the intercepts from the rest."""
        if not has_intercept:
            return cls(features, None, classes)
        if isinstance(features, ImplicitMatrix):
            return cls(features, jnp.zeros(features.shape[1], features.dtype), classes)
        rows = jax.lax.stop_gradient(features[:_SAMPLED_ROWS])
        # Taken about one row, so that a constant column becomes exactly zero.
        return cls(features, rows[0] + jnp.mean(rows - rows[:1], axis=0), classes)

    @property
    def shape(self) -> tuple[int, int]:
        samples, width = self.features.shape
        return samples * self.classes, (width + (self.centre is not None)) * self.classes

    @property
    def dtype(self) -> jnp.dtype:
        return self.features.dtype

    @property
    def size(self) -> int:
        return self.features.size

    @property
    def copy_limit(self) -> int:
        return copy_limit(self.features) if is_plain(self.features) else 0

    def apply(self, x: Array) -> Array:
        coef, intercept = self.split(x)
        return (dot(self.features, coef).T + intercept[:, None]).ravel()

    def adjoint(self, y: Array) -> Array:
        y = y.reshape(self.classes, -1)
        pull, sums = dot(y, self.features).T, jnp.sum(y, axis=1)
        if self.centre is None:
            return pull.ravel()
        return jnp.append(pull - jnp.outer(self.centre, sums), sums)

    def __abs__(self) -> "ByClass":
        centre = None if self.centre is None else -abs(self.centre)
        return ByClass(abs(self.features), centre, self.classes)

    def squares_about(self, centre: Array, weights: Array) -> Array:
        width, by_class = self.features.shape[1], weights.reshape(self.classes, -1)
        given = centre.reshape(-1, self.classes)
        about = given if self.centre is None else given[:width] + self.centre[:, None]
        squares = jax.lax.map(lambda own: squares_about(self.features, *own), (about.T, by_class)).T
        return jnp.append(squares, (1 - given[width:]) ** 2 * jnp.sum(by_class, axis=1)[None])

    @property
    def forms_gram(self) -> bool:
        return is_plain(self.features)

    def gram(self, curvature: Any, diagonal: Array | None = None) -> Array:
        """The multinomial Hessian, Σ weight·(x·xᵀ) ⊗ (diag(p) − p·pᵀ) over the samples x.

        Given about its `diagonal`, it is a `rough_gram`.
        """
        same = jnp.eye(self.classes, dtype=bool)[None, :, None, :]

        def term(rows: Array, own: Array) -> Array:
            if self.centre is not None:
                rows = jnp.pad(rows - self.centre[None], ((0, 0), (0, 1)), constant_values=1)
            spread = (rows[:, :, None] * own[:, None, 0]).reshape(len(rows), -1)
            across = dot(spread.T, spread) if diagonal is None else rough_gram(spread, diagonal)
            # Within a class the two terms would cancel where p is near one.
            within = dot((rows[:, :, None] * own[:, None, 1]).reshape(len(rows), -1).T, rows)
            within = within.reshape(-1, self.classes, rows.shape[1], 1)
            blocks = across.reshape(*within.shape[:3], self.classes)
            return jnp.where(same, within, -blocks).reshape(across.shape)

        p = curvature.p
        factors = jnp.sqrt(curvature.weights) * p, curvature.diagonal.reshape(p.shape)
        return sum_over_rows(term, self.features, jnp.stack(factors).transpose(2, 0, 1))

    def take(self, indices: Array) -> ImplicitMatrix:
        if len(indices) > self.copy_limit:
            return super().take(indices)
        feature, width = indices // self.classes, self.features.shape[1]
        columns = take_columns(self.features, feature)
        if self.centre is not None:
            centre = self.centre.at[feature].get(mode="clip")
            columns = jnp.where((feature < width)[None], columns - centre[None], 1)
        labels = jnp.where(indices < self.shape[1], indices % self.classes, -1)
        return _Labelled(columns, jax.nn.one_hot(labels, self.classes, dtype=self.dtype))

    def split(self, x: Array) -> tuple[Array, Array]:
        """The coefficients, and the intercepts that go with the features as they were given."""
        x = x.reshape(-1, self.classes)
        if self.centre is None:
            return x, jnp.zeros(self.classes, x.dtype)
        return x[:-1], x[-1] - dot(self.centre, x[:-1])

    def join(self, coef: Array, intercept: Array) -> Array:
        """The inverse of `split`."""
        if self.centre is None:
            return coef.ravel()
        return jnp.append(coef, intercept + dot(self.centre, coef))


class _Labelled(ImplicitMatrix):
    """Each column acts on the one class that its row of `labels` marks."""

    columns: Array
    labels: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.columns) * self.labels.shape[1], len(self.labels)

    @property
    def dtype(self) -> jnp.dtype:
        return self.columns.dtype

    @property
    def size(self) -> int:
        return self.columns.size

    def apply(self, x: Array) -> Array:
        return dot(self.columns, x[:, None] * self.labels).T.ravel()

    def adjoint(self, y: Array) -> Array:
        return jnp.sum(dot(y.reshape(-1, len(self.columns)), self.columns).T * self.labels, 1)

    def __abs__(self) -> ImplicitMatrix:
        return dataclasses.replace(self, columns=abs(self.columns))

    def squares_about(self, centre: Array, weights: Array) -> Array:
        return _Labelled((self.columns - centre[None]) ** 2, self.labels).adjoint(weights)
