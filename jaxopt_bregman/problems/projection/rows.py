"""The left-hand sides of linear constraints, as a map from x to a vector."""

import abc
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from ...core.control_flow import when
from ...numerics.algebra import dot
from ...numerics.matrices import queries
from ...numerics.matrices.queries import Matrix, from_products, is_plain, sum_over_rows
from ...numerics.operators import LinearOperator, MatrixOperator

# With more rows than this, conjugate gradients beat forming and factoring the Hessian.
_GRAM_ROWS, _GRAM_ROWS_BY_PRODUCTS = 1024, 128
_SAMPLED_COLUMNS = 256  # They show both signs of most rows that have both, and spare a pass.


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
        stride = -(-self.matrix.shape[1] // _SAMPLED_COLUMNS)
        least, most = queries.extremes(self.matrix[:, ::stride], axis=1)
        unsure = jnp.any(wanted & ((least >= 0) | (most <= 0)))
        return when(unsure, lambda: queries.extremes(self.matrix, axis=1), (least, most))

    def blurred(self) -> Array:
        return queries.blurred(self.matrix, axis=1)

    def gram(self, weights: Array) -> Array | None:
        rows, plain = len(self.matrix), is_plain(self.matrix)
        if rows > (_GRAM_ROWS if plain else _GRAM_ROWS_BY_PRODUCTS):
            return None
        if not plain:
            everything = jnp.ones(rows, bool)
            return from_products(
                lambda v: self.apply(weights * self.adjoint(v)), everything, weights.dtype
            )

        def term(block: Array, w: Array) -> Array:
            return dot(block * w[None], block.T)

        return sum_over_rows(term, self.matrix, weights, min_rows=256, axis=1)


def as_rows(name: str, matrix: Any, dtype: DTypeLike) -> Matrix:
    """The argument `name` as a non-empty matrix. A vector is one row."""
    array = queries.as_matrix(name, matrix, dtype)
    if array.ndim not in (1, 2) or array.size == 0:
        raise ValueError(f"{name} must be a non-empty matrix, but has shape {array.shape}.")
    return array[None] if array.ndim == 1 else array
