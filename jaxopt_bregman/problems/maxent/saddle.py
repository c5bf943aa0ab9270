"""Maximum entropy as a saddle problem, for PDHG: x is the distribution and y the weights."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ...convex.function import ConvexFunction
from ...convex.sets import NegativeEntropy
from ...convex.transforms import InEuclidean, Tilted
from ...core.certificate import Finding
from ...numerics.algebra import dot
from ...numerics.operators import LinearOperator, MatrixOperator
from ...solvers.pdhg.saddle import Saddle
from ...solvers.working_set.linear_model import pad
from .params import MaxEntParams


class MaxEntSaddle(Saddle):
    """Iteration (3.23) of Langlois (2022), or (3.25) if the penalty is strongly convex."""

    problem: Any
    euclidean: bool = eqx.field(static=True)

    reuses_products: ClassVar[bool] = True

    @property
    def primal(self) -> ConvexFunction:
        divergence = NegativeEntropy(1.0, self.problem.normalised_prior())
        return InEuclidean(divergence) if self.euclidean else divergence

    @property
    def dual(self) -> ConvexFunction:
        return Tilted(InEuclidean(self.problem.penalty()), -self.problem.linear_model().targets)

    @property
    def operator(self) -> LinearOperator:
        return _NegativeMoments(self.problem.linear_model().matrix)

    @property
    def dual_first(self) -> bool:
        return False

    def norm(self) -> Array:
        features = MatrixOperator(self.problem.linear_model().matrix)
        return features.norm(2, 2) if self.euclidean else jnp.max(features.row_norms(2))

    def start(self, params: MaxEntParams | None) -> tuple[Array, Array]:
        prior = self.problem.normalised_prior()
        p, w = params or (prior, jnp.zeros_like(self.problem.targets))
        p = jnp.where(prior > 0, jnp.maximum(p, jnp.finfo(p.dtype).tiny), 0)
        return p if self.euclidean else jnp.log(p), self.problem.penalty().nearest(w)

    def params(self, x: Array, y: Array) -> MaxEntParams:
        return self.problem.from_weights(y)

    def examine(self, problem: Any, x: Array, y: Array, products: Any) -> tuple[Any, Finding]:
        fit = problem.linear_model().fit_at(pad(y), -products[1])
        return problem.from_fit(fit), problem.examine_fit(fit)


class _NegativeMoments(LinearOperator):
    features: Array

    def apply(self, x: Array) -> Array:
        return -dot(x, self.features)

    def adjoint(self, y: Array) -> Array:
        return -dot(self.features, y)

    def input_zeros(self) -> Array:
        return jnp.zeros(len(self.features), self.features.dtype)
