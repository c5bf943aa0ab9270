"""The left-hand sides of linear constraints, as a map from x to a vector."""

import abc
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from ...core.control_flow import when
from ...numerics.algebra import dot
from ...numerics.matrices import queries
from ...numerics.matrices.queries import Matrix, from_products, is_plain, sum_over_rows
from ...numerics.operators import LinearOperator, MatrixOperator
from .host import broadcast
from .maxima import maxima

# With more rows than this, conjugate gradients beat forming and factoring the Hessian.
_GRAM_ROWS, _GRAM_ROWS_BY_PRODUCTS = 1024, 128
SAMPLED_COLUMNS = 256  # They show both signs of most rows that have both, and spare a pass.
_FEW_COLUMNS = 64  # They show whether a row is nearly constant.


class Rows(LinearOperator):
    """A matrix A, with the few things beyond products that Newton's method needs."""

    may_be_nearly_dependent: ClassVar[bool] = True

    @abc.abstractmethod
    def magnitudes(self, x: Array) -> Array:
        """|A| x."""

    @abc.abstractmethod
    def adjoint_magnitudes(self, y: Array) -> Array:
        """|A|ᵀ y."""

    @abc.abstractmethod
    def diagonal(self, weights: Array) -> Array:
        """The diagonal of A·diag(weights)·Aᵀ."""

    @abc.abstractmethod
    def extremes(self, wanted: Array) -> tuple[Array, Array]:
        """The least and greatest entry of each `wanted` row, or any two of opposite signs."""

    def sampled_extremes(self) -> tuple[Array, Array]:
        """`extremes`, where the sample shows both signs in every row that is wanted."""
        raise NotImplementedError

    def blurred(self) -> Array:
        """The rows that vary by little more than rounding, and so look constant."""
        return jnp.bool_(False)

    def gram(self, weights: Array) -> Array | None:
        """A·diag(weights)·Aᵀ, or None if it should not be formed."""
        return None


class MatrixRows(MatrixOperator, Rows):
    """A matrix, which is never copied."""

    def magnitudes(self, x: Array) -> Array:
        return sum_over_rows(lambda block, w: dot(abs(block), w), self.matrix, x, axis=1)

    def adjoint_magnitudes(self, y: Array) -> Array:
        return queries.magnitudes(y, self.matrix)

    def diagonal(self, weights: Array) -> Array:
        return sum_over_rows(lambda block, w: dot(block**2, w), self.matrix, weights, axis=1)

    def extremes(self, wanted: Array) -> tuple[Array, Array]:
        if not is_plain(self.matrix):
            return queries.extremes(self.matrix, axis=1)
        least, most = self.sampled_extremes()
        if self.matrix.shape[1] <= SAMPLED_COLUMNS:
            return least, most
        unsure = jnp.any(wanted & ((least >= 0) | (most <= 0)))
        return when(unsure, lambda: queries.extremes(self.matrix, axis=1), (least, most))

    def sampled_extremes(self) -> tuple[Array, Array]:
        sample = self._sample(SAMPLED_COLUMNS)
        below, most = maxima(-sample, sample, axes=(1,))
        return -below, most

    def blurred(self) -> Array:
        plain = is_plain(self.matrix)
        return queries.blurred(self._sample(_FEW_COLUMNS) if plain else self.matrix, axis=1)

    def gram(self, weights: Array) -> Array | None:
        rows, plain = len(self.matrix), is_plain(self.matrix)
        if not forms_gram(self.matrix):
            return None
        if not plain:
            everything = jnp.ones(rows, bool)
            return from_products(
                lambda v: self.apply(weights * self.adjoint(v)), everything, weights.dtype
            )

        def term(block: Array, w: Array) -> Array:
            return dot(block * w[None], block.T)

        return sum_over_rows(term, self.matrix, weights, min_rows=256, axis=1)

    def _sample(self, most: int) -> Array:
        """At `most` so many evenly spaced columns."""
        return self.matrix[:, :: -(-self.matrix.shape[1] // most)]


class PaddedRows(MatrixRows):
    """A plain matrix whose columns from `length` on are zeros, which must not get into a sample."""

    length: Array

    def __init__(self, matrix: Array, length: Array) -> None:
        self.matrix, self.length = matrix, length

    def _sample(self, most: int) -> Array:
        stride = jax.lax.div(self.length + (most - 1), jnp.int32(most))
        places = stride * jnp.arange(min(most, self.matrix.shape[1]), dtype=stride.dtype)
        return self.matrix.at[:, jnp.where(places < self.length, places, 0)].get(mode="clip")


def forms_gram(matrix: Matrix) -> bool:
    """Whether `MatrixRows.gram` is not None."""
    return len(matrix) <= (_GRAM_ROWS if is_plain(matrix) else _GRAM_ROWS_BY_PRODUCTS)


def as_rows(name: str, matrix: Any, dtype: DTypeLike) -> Matrix:
    """The argument `name` as a non-empty matrix. A vector is one row."""
    array = queries.as_matrix(name, matrix, dtype)
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(f"{name} must be a non-empty matrix, but has shape {array.shape}.")
    return broadcast(array, (1, len(array))) if array.ndim == 1 else array
