"""The dual of maximum entropy as a penalised linear model.

    log Σ prior·exp(X·w) − targets·w  =  min over b of Σ prior·exp(X·w + b) − targets·w − b − 1

The right side is a Poisson regression on zero counts, with an intercept b and a linear tilt.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from ...convex.losses import PoissonLoss
from ...convex.penalties import ElasticNet
from ...numerics.algebra import dot, inner
from ...numerics.matrices.queries import Matrix, may_copy, origin_of
from ...solvers.working_set.linear_model import Fit, LinearModel, pad


class GibbsModel(LinearModel):
    """In its fits, `dual` is the distribution, and `gradient` its moments less the targets."""

    targets: Array

    @classmethod
    def of(
        cls, features: Matrix, targets: Array, prior: Array, penalty: ElasticNet, rows: Array | None
    ) -> "GibbsModel":
        """The model for a prior that sums to one."""
        possible = prior > 0
        log_prior = jnp.log(jnp.where(possible, prior, 1))
        loss = PoissonLoss(jnp.zeros_like(prior), possible.astype(prior.dtype), log_prior)
        if not may_copy(features):
            return cls(features, loss, penalty, True, targets, rows=rows)
        centre = origin_of(features, rows)  # A shift of a feature and its target changes nothing.
        centred = features - centre[None]
        return cls(centred, loss, penalty, True, targets - centre, origin=pad(centre), rows=rows)

    @property
    def tilt(self) -> Array:
        return pad(self.targets, 1)

    @property
    def possible(self) -> Array:
        """The points that the prior allows."""
        return self.loss.weights > 0

    def log_partition(self, scores: Array) -> Array:
        """log Σ prior·exp(scores)."""
        return jax.nn.logsumexp(self._logits(scores))

    def distribution(self, scores: Array) -> Array:
        """The distribution in proportion to prior·exp(scores)."""
        return jax.nn.softmax(self._logits(scores))

    def objective(self, fit: Fit) -> Array:
        return jnp.sum(self.penalty.terms(fit.x[:-1])) - inner(self.tilt, fit.x)

    def level(self, fit: Fit) -> Array:
        return -inner(self.tilt, fit.x)

    def fit_at(self, x: Array, prediction: Array) -> Fit:
        excess, p = self.log_partition(prediction), self.distribution(prediction)
        return Fit(
            x.at[-1].add(-excess), prediction - excess, p, dot(p, self.matrix) - self.targets
        )

    def null_fit(self) -> Fit:
        return self.fit_at(jnp.zeros_like(self.tilt), jnp.zeros_like(self.loss.offset))

    def _logits(self, scores: Array) -> Array:
        return jnp.where(self.possible, scores + self.loss.offset, -jnp.inf)


def masses(prior: Array, scores: Array) -> Array:
    """prior·exp(scores), with a derivative where the prior is zero, which its logarithm lacks."""
    possible = prior > 0
    logits = jnp.where(possible, scores + jnp.log(jnp.where(possible, prior, 1)), 0)
    capped = jnp.minimum(scores, math.log(jnp.finfo(scores.dtype).max) / 2)
    return jnp.where(possible, jnp.exp(logits), prior * jnp.exp(capped))
