"""A GLM as a saddle problem, for PDHG. The dual variable is the gradient of the loss."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...convex.function import ConvexFunction, Zero
from ...convex.penalties import ElasticNet, SquaredNorm
from ...convex.sets import Simplex
from ...convex.transforms import InEuclidean, SeparableSum
from ...numerics.algebra import Real, dot, ratio
from ...numerics.operators import LinearOperator, MatrixOperator
from ...solvers.pdhg.saddle import Saddle
from ...solvers.working_set.linear_model import LinearModel, pad
from .params import GLMParams


class CoefficientSaddle(Saddle):
    """x is the coefficients, and the intercept if there is one, in the Euclidean geometry.

    With `units`, x is each of those over its unit.
    """

    problem: Any
    model: LinearModel
    euclidean: bool = eqx.field(static=True)
    units: Array | None = None

    def preconditioned(self) -> "CoefficientSaddle":
        # Powers of four cost no rounding, and leave columns of a size near one as they are.
        sizes = self.model.column_sizes()
        exponents = jnp.trunc(jnp.log2(jnp.where(sizes > 0, sizes, 1)) / 2).astype(jnp.int32)
        units = jnp.ldexp(jnp.ones_like(sizes), -2 * exponents)
        return dataclasses.replace(self, units=pad(units, 1) if self.model.has_intercept else units)

    @property
    def primal(self) -> ConvexFunction:
        penalty = self.model.padded_penalty() if self.model.has_intercept else self.model.penalty
        return penalty if self.units is None else _InUnits(penalty, self.units)

    @property
    def dual(self) -> ConvexFunction:
        dual = self.model.loss.dual()
        return InEuclidean(dual) if self.euclidean else dual

    @property
    def operator(self) -> LinearOperator:
        matrix = self.model.matrix
        own = _WithIntercept(matrix) if self.model.has_intercept else MatrixOperator(matrix)
        return own if self.units is None else _ScaledColumns(own, self.units)

    def norm(self) -> Array:
        return self.operator.norm(2, 2)

    def balance(self, norm: Array) -> Array:
        # The step that a loss with the null model's curvature everywhere would get.
        curvature = jnp.mean(self.model.loss.hessian(self.model.null_fit().prediction).diagonal)
        guess = 2 * norm * curvature
        return jnp.where(jnp.isfinite(guess) & (guess > 0), guess, 1)

    def start(self, params: GLMParams | None) -> tuple[Array, Array]:
        model = self.model
        x, prediction = _start(self.problem, model, params)
        y = (model.loss.gradient if self.euclidean else model.loss.dual().coordinates_at)(
            prediction
        )
        x = x if model.has_intercept else x[:-1]
        return x if self.units is None else x / self.units, y

    def params(self, x: Array, y: Array) -> GLMParams:
        x = x if self.units is None else x * self.units
        return self.problem.from_vector(x if self.model.has_intercept else pad(x))


class _InUnits(ConvexFunction):
    """penalty(units·x)."""

    penalty: ElasticNet
    units: Array

    def value(self, x: Array) -> Array:
        return self.penalty.value(self.units * x)

    def conjugate(self, y: Array) -> Array:
        return self.penalty.conjugate(y / self.units)

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        return self.penalty.prox(self.units * x, step * self.units**2) / self.units

    @property
    def modulus(self) -> Real:
        return jnp.min(self.penalty.l2 * self.penalty.weights * self.units**2)


class _ScaledColumns(LinearOperator):
    operator: LinearOperator
    units: Array

    def apply(self, x: Array) -> Array:
        return self.operator.apply(self.units * x)

    def adjoint(self, y: Array) -> Array:
        return self.units * self.operator.adjoint(y)

    def input_zeros(self) -> Array:
        return jnp.zeros_like(self.units)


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
