"""Linear operators, and their norms that cost one pass (Langlois, 2022, Table 3.1.1)."""

import abc
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from ..core.arrays import as_float
from ..core.closure import Closure
from .algebra import dot, inner, ratio, scale
from .matrices.queries import Matrix, as_matrix, extremes, is_plain, sum_over_rows
from .probing import noise

_DUAL_EXPONENT = {1: math.inf, 2: 2, math.inf: 1}
# Power iteration approaches the spectral norm from below. After 30 steps from a random start it
# is typically within 2%, even with no gap in the spectrum.
_POWER_STEPS, _POWER_MARGIN = 30, 1.05


class LinearOperator(eqx.Module):
    """A linear map A between pytrees. Subclasses define `apply`, `adjoint` and `input_zeros`."""

    @abc.abstractmethod
    def apply(self, x: PyTree) -> PyTree:
        """A x."""

    @abc.abstractmethod
    def adjoint(self, y: PyTree) -> PyTree:
        """Aᵀ y."""

    @abc.abstractmethod
    def input_zeros(self) -> PyTree:
        """The zero of the input space."""

    def norm(self, source: float = 2, target: float = 2) -> Array:
        """The largest ‖A x‖ in the `target` norm over ‖x‖ <= 1 in the `source` norm.

        Exact when `source` is 1 or `target` is infinity. For (2, 2) it is an estimate by power
        iteration with a margin of 5%. The other pairs are NP-hard and are refused.
        """
        if source == 1 and target in _DUAL_EXPONENT:
            return jnp.max(self.column_norms(target))
        if target == math.inf and source in _DUAL_EXPONENT:
            return jnp.max(self.row_norms(_DUAL_EXPONENT[source]))
        if source == target == 2:
            return self._spectral_norm()
        raise ValueError(f"The operator norm from l{source} to l{target} has no cheap formula.")

    def column_norms(self, order: float) -> Array:
        """The norm of each column. Without a matrix this takes one product per column."""
        return _image_norms(self.apply, self.input_zeros(), order)

    def row_norms(self, order: float) -> Array:
        """The norm of each row. Without a matrix this takes one product per row."""
        return _image_norms(self.adjoint, self.apply(self.input_zeros()), order)

    def _spectral_norm(self) -> Array:
        zeros, unravel = ravel_pytree(self.input_zeros())

        def normalise(x: PyTree) -> tuple[PyTree, Array]:
            size = jnp.sqrt(inner(x, x))
            return scale(ratio(1, size), x), size

        def power(_: Array, carry: tuple[PyTree, Array]) -> tuple[PyTree, Array]:
            return normalise(self.adjoint(normalise(self.apply(carry[0]))[0]))

        start = unravel(noise(1, zeros)[0]), jnp.zeros((), zeros.dtype)
        return _POWER_MARGIN * jax.lax.fori_loop(0, _POWER_STEPS, power, start)[1]


class MatrixOperator(LinearOperator):
    """The `LinearOperator` of a matrix: dense, or in a sparse format of SciPy or JAX."""

    matrix: Matrix

    def __init__(self, matrix: Any) -> None:
        self.matrix = as_matrix("matrix", matrix)
        if self.matrix.ndim != 2:
            raise ValueError(f"matrix must have two axes, but has shape {self.matrix.shape}.")

    def apply(self, x: Array) -> Array:
        return dot(self.matrix, x)

    def adjoint(self, y: Array) -> Array:
        return dot(y, self.matrix)  # Several times faster on CPUs than matrix.T @ y.

    def input_zeros(self) -> Array:
        return jnp.zeros(self.matrix.shape[1], self.matrix.dtype)

    def column_norms(self, order: float) -> Array:
        if order == math.inf:
            return extremes(abs(self.matrix), axis=0)[1]
        ones = jnp.ones(len(self.matrix), self.matrix.dtype)
        sums = sum_over_rows(lambda rows, w: dot(w, abs(rows) ** order), self.matrix, ones)
        return sums ** (1 / order)

    def row_norms(self, order: float) -> Array:
        if not is_plain(self.matrix):
            return MatrixOperator(self.matrix.T).column_norms(order)
        return jnp.linalg.norm(self.matrix, ord=order, axis=1)


class FunctionOperator(LinearOperator):
    """A matrix-free operator: any linear JAX function, with its adjoint derived automatically.

    `like` is a pytree of arrays with the shapes and dtypes of the input. Arrays that the function
    closes over have gradients, and new values of them do not recompile.
    """

    function: Closure

    def __init__(self, function: Callable[[PyTree], PyTree], like: PyTree) -> None:
        def shape(x: Any) -> jax.ShapeDtypeStruct:
            x = x if isinstance(x, jax.ShapeDtypeStruct) else as_float("like", x)
            return jax.ShapeDtypeStruct(x.shape, x.dtype)

        self.function = Closure(function, jax.tree.map(shape, like))

    def apply(self, x: PyTree) -> PyTree:
        return self.function(x)

    def adjoint(self, y: PyTree) -> PyTree:
        return jax.linear_transpose(self.apply, self.input_zeros())(y)[0]

    def input_zeros(self) -> PyTree:
        return jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), self.function.arguments[0])


def _image_norms(function: Callable[[PyTree], PyTree], like: PyTree, order: float) -> Array:
    flat, unravel = ravel_pytree(like)

    def norm(index: Array) -> Array:
        image = function(unravel(jnp.zeros_like(flat).at[index].set(1)))
        return jnp.linalg.norm(ravel_pytree(image)[0], ord=order)

    return jax.lax.map(norm, jnp.arange(flat.size))
