"""Products in float32 for a method that works in float64, where seven digits are enough.

They are up to four times as fast. Columns are scaled first, so that their units cannot overflow.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ..algebra import dot, ratio


class RoughCopy(NamedTuple):
    """The matrix `values`·diag(`sizes`). Its products come in the precision of `sizes`."""

    values: Array
    sizes: Array

    @classmethod
    def of(cls, matrix: Array, squares: Array) -> "RoughCopy":
        """For columns with about these `squares`. One without a positive entry there is zero."""
        sizes = jnp.sqrt(jnp.maximum(squares, 0))
        return cls((matrix * ratio(1, sizes)[None]).astype(jnp.float32), sizes)

    def apply(self, x: Array) -> Array:
        """A·x."""
        return dot(self.values, (self.sizes * x).astype(jnp.float32)).astype(x.dtype)

    def adjoint(self, y: Array) -> Array:
        """y·A."""
        return self.sizes * dot(y.astype(jnp.float32), self.values).astype(y.dtype)


def rough_gram(rows: Array, squares: Array) -> Array:
    """rowsᵀ·rows, where the columns have about these sums of `squares`."""
    values, sizes = RoughCopy.of(rows, squares)
    return dot(values.T, values).astype(rows.dtype) * jnp.outer(sizes, sizes)
