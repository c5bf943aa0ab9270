"""A GLM as a saddle problem, for PDHG. The dual variable is the gradient of the loss."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...convex.function import ConvexFunction, Zero
from ...convex.penalties import SquaredNorm
from ...convex.sets import Simplex
from ...convex.transforms import InEuclidean, SeparableSum
from ...numerics.algebra import dot, ratio
from ...numerics.operators import LinearOperator, MatrixOperator
from ...solvers.pdhg.saddle import Saddle
from ...solvers.working_set.linear_model import LinearModel, pad
from .params import GLMParams


class CoefficientSaddle(Saddle):
    """x is the coefficients, and the intercept if there is one, in the Euclidean geometry."""

    problem: Any
    model: LinearModel
    euclidean: bool = eqx.field(static=True)

    @property
    def primal(self) -> ConvexFunction:
        return self.model.padded_penalty() if self.model.has_intercept else self.model.penalty

    @property
    def dual(self) -> ConvexFunction:
        dual = self.model.loss.dual()
        return InEuclidean(dual) if self.euclidean else dual

    @property
    def operator(self) -> LinearOperator:
        matrix = self.model.matrix
        return _WithIntercept(matrix) if self.model.has_intercept else MatrixOperator(matrix)

    def norm(self) -> Array:
        return self.operator.norm(2, 2)

    def start(self, params: GLMParams | None) -> tuple[Array, Array]:
        model = self.model
        x, prediction = _start(self.problem, model, params)
        y = (model.loss.gradient if self.euclidean else model.loss.dual().coordinates_at)(
            prediction
        )
        return x if model.has_intercept else x[:-1], y

    def params(self, x: Array, y: Array) -> GLMParams:
        return self.problem.from_vector(x if self.model.has_intercept else pad(x))


class _WithIntercept(LinearOperator):
    matrix: Array

    def apply(self, x: Array) -> Array:
        return dot(self.matrix, x[:-1]) + x[-1]

    def adjoint(self, y: Array) -> Array:
        return pad(dot(y, self.matrix), jnp.sum(y))

    def input_zeros(self) -> Array:
        return jnp.zeros(self.matrix.shape[1] + 1, self.matrix.dtype)


class SimplexSaddle(Saddle):
    """The ℓ₁ ball as a simplex: coef = radius·(x₊ − x₋) (Langlois, 2022, section 3.2.3).

    The matrix [X, −X] is never formed. Three additions cover the rest of `GLM`, and each stays at
    zero on the problem of the thesis: a second, Euclidean block of x for the intercept and the
    unpenalised columns; a vertex at the origin, which makes `l1` a linear cost; and a second block
    of y, through which `l2` acts.
    """

    problem: Any
    model: LinearModel
    radius: Array

    @property
    def primal(self) -> ConvexFunction:
        penalty = self.model.penalty
        cost = jnp.full(2 * len(self._reach), penalty.l1 * self.radius)
        return SeparableSum((Simplex(pad(cost)), Zero()))

    @property
    def dual(self) -> ConvexFunction:
        return SeparableSum((self.model.loss.dual(), SquaredNorm(self._ridge_modulus)))

    @property
    def operator(self) -> LinearOperator:
        return _SimplexOperator(self)

    def norm(self) -> Array:
        squares = MatrixOperator(self.model.matrix).column_norms(2) ** 2
        on_simplex = jnp.max(self._reach**2 * (squares + self._ridge**2))
        unpenalised = jnp.where(self._unpenalised, pad(squares, len(self.model.matrix)), 0)
        return jnp.sqrt(on_simplex + jnp.sum(unpenalised))

    def start(self, params: GLMParams | None) -> tuple[PyTree, PyTree]:
        x, prediction = _start(self.problem, self.model, params)
        shares = ratio(x[:-1], self._reach)
        vertices = pad(jnp.concatenate([jnp.maximum(shares, 0), jnp.maximum(-shares, 0)]))
        # What is left over is spread evenly, where it cancels. Some always is, since a vertex
        # without mass could never gain any.
        spare = jnp.maximum(1 - jnp.sum(vertices), jnp.finfo(x.dtype).eps ** 0.75)
        even = pad(jnp.ones_like(vertices[:-1]), self.model.penalty.l1 > 0)
        vertices += spare * even / jnp.sum(even)
        primal = jnp.log(vertices / jnp.sum(vertices)), jnp.where(self._unpenalised, x, 0)
        ridge = self._ridge * x[:-1] / self._ridge_modulus
        return primal, (self.model.loss.dual().coordinates_at(prediction), ridge)

    def params(self, x: PyTree, y: PyTree) -> GLMParams:
        return self.problem.from_vector(self._vector(x))

    def _vector(self, x: PyTree) -> Array:
        plus, minus = jnp.split(x[0][:-1], 2)
        return pad(self._reach * (plus - minus)) + jnp.where(self._unpenalised, x[1], 0)

    @property
    def _reach(self) -> Array:
        """How far each coefficient can go."""
        return ratio(self.radius, jnp.asarray(self.model.penalty.weights))

    @property
    def _unpenalised(self) -> Array:
        return pad(jnp.asarray(self.model.penalty.weights) == 0, self.model.has_intercept)

    @property
    def _ridge_modulus(self) -> Array:
        """No less than that of any loss, so that the second block does not slow the scheme."""
        return 4 / jnp.max(self.model.loss.weights)

    @property
    def _ridge(self) -> Array:
        return jnp.sqrt(self._ridge_modulus * self.model.penalty.l2 * self.model.penalty.weights)


class _SimplexOperator(LinearOperator):
    saddle: SimplexSaddle

    def apply(self, x: PyTree) -> tuple[Array, Array]:
        vector = self.saddle._vector(x)
        return self.saddle.model.predict(vector), self.saddle._ridge * vector[:-1]

    def adjoint(self, y: tuple[Array, Array]) -> PyTree:
        saddle = self.saddle
        gradient = _WithIntercept(saddle.model.matrix).adjoint(y[0]) + pad(saddle._ridge * y[1])
        plus = saddle._reach * gradient[:-1]
        return pad(jnp.concatenate([plus, -plus])), jnp.where(saddle._unpenalised, gradient, 0)

    def input_zeros(self) -> PyTree:
        zeros = jnp.zeros_like(self.saddle._reach)
        return pad(jnp.tile(zeros, 2)), pad(zeros)


def _start(problem: Any, model: LinearModel, params: GLMParams | None) -> tuple[Array, Array]:
    """The starting vector and its prediction."""
    if params is None:
        fit = model.null_fit()
        return fit.x, fit.prediction
    x = model.padded_penalty().into_domain(problem.to_vector(params))
    return x, model.predict(x)
