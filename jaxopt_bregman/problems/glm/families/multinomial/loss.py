"""The loss of multinomial logistic regression, on a flat (classes, samples) array of predictions.

    Σ weights·(log Σ exp(η) − ⟨shares, η⟩),    η = z + offset.

With the samples along the last axis, XLA vectorises the sums over classes. The loss has those
methods of `Loss` that a `LinearModel` calls.
"""

from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from .....convex.geometry import exp_remainder, shifted_relative_entropy
from .....convex.losses import MAX_APPROACH, LossHessian, divergence_share
from .....numerics.algebra import dot, ratio
from .....solvers.working_set.linear_model import Fit, LinearModel, pad


class _Hessian(LossHessian):
    """weights·(diag(p) − p·pᵀ) for each sample."""

    weights: Array
    p: Array

    def times(self, v: Array) -> Array:
        return (self.weights * self.p * _centred(v.reshape(self.p.shape), self.p)).ravel()


class MultinomialLoss(eqx.Module):
    """Each column of `shares` sums to one. `weights` is a row, with an entry for each."""

    shares: Array
    weights: Array
    offset: Array

    is_quadratic: ClassVar[bool] = False

    @staticmethod
    def mean(eta: Array) -> Array:
        """The probabilities."""
        return jax.nn.softmax(eta)

    def intercept_guess(self) -> Array:
        """The best constant prediction, exactly so when there is no offset."""
        shift = jnp.sum(self.weights * self.offset, axis=1)
        return jnp.log(jnp.sum(self.weights * self.shares, axis=1)) - shift

    def terms(self, z: Array) -> Array:
        """The weighted loss of each sample."""
        return -jnp.sum(self.weights * self.shares * self._log_p(z), axis=0)

    def value(self, z: Array) -> Array:
        """Their sum."""
        return jnp.sum(self.terms(z))

    def gradient(self, z: Array) -> Array:
        """The gradient of `value`, accurate also where a probability rounds to one."""
        p, top = self._probabilities(z)
        return (self.weights * _summing_to_zero(p - self.shares, top)).ravel()

    def hessian(self, z: Array) -> LossHessian:
        """The Hessian of `value`."""
        log_p = self._log_p(z)
        p = jnp.exp(log_p)
        return _Hessian((-self.weights * p * jnp.expm1(log_p)).ravel(), self.weights, p)

    def divergence(self, z: Array, move: Array) -> Array:
        """value(z + move) − value(z) − ⟨gradient(z), move⟩, accurate for tiny moves too."""
        p = jnp.exp(self._log_p(z))
        excess = jnp.sum(p * exp_remainder(_centred(self._table(move), p)), axis=0, keepdims=True)
        return jnp.sum(self.weights * jnp.log1p(excess))

    def divergence_bound(self, move: Array, turn: Array) -> Array:
        """A tight bound on `divergence`, from the `turn` of the gradient and with no logarithm."""
        move = self._table(move)
        share = divergence_share(jnp.ptp(move, axis=0, keepdims=True))
        return dot(turn, (share * move).ravel())

    def fenchel_gap(self, z: Array, dual: Array) -> Array:
        """The divergence from the predicted probabilities of those that `dual` stands for."""
        q = self.shares + ratio(self._table(dual), self.weights)
        inside, q = q >= -8 * jnp.finfo(q.dtype).eps, jnp.maximum(q, 0)
        excess = ratio(self._table(dual - self.gradient(z)), self.weights)
        terms = shifted_relative_entropy(q, self._log_p(z), excess)
        return jnp.sum(jnp.where(inside, self.weights * terms, jnp.inf))

    def deviance(self, z: Array) -> Array:
        """`value` above its infimum."""
        return self.fenchel_gap(z, jnp.zeros_like(z))

    def balanced_gradient(self, z: Array) -> Array:
        """A dual point near the gradient that sums to zero over the samples, in every class.

        Each sample's probabilities p are mixed with one distribution, by the least share that can
        make the classes' totals m those that were seen. So they remain probabilities.
        """
        dual, (p, top) = self._table(self.gradient(z)), self._probabilities(z)
        surplus, m = (jnp.sum(x, axis=1, keepdims=True) for x in (dual, self.weights * p))
        share = jnp.clip(jnp.max(ratio(surplus, m)), 0, 1)
        dual += self.weights * (share * (m - p) - surplus)
        return _summing_to_zero(dual, top).ravel()

    def stays_inside(self, z: Array, shift: Array) -> Array:
        """Whether gradient(z) + hessian(z)·shift is well inside the conjugate's domain."""
        return jnp.all(_centred(self._table(shift), jnp.exp(self._log_p(z))) > -MAX_APPROACH)

    def gains(self, ray: Array) -> Array:
        """How fast the classes that were seen outgrow each class along `ray`."""
        ray = self._table(ray)
        seen = jnp.min(jnp.where(self.shares > 0, ray, jnp.inf), axis=0, keepdims=True)
        return self._table(seen - ray)

    def _table(self, z: Array) -> Array:
        return jnp.where(self.weights > 0, z.reshape(self.shares.shape), 0)

    def _probabilities(self, z: Array) -> tuple[Array, Array]:
        """Also marks the likeliest class."""
        eta = self._table(z) + self.offset
        odds = jnp.exp(eta - jnp.max(eta, axis=0, keepdims=True))
        return odds * (1 / jnp.sum(odds, axis=0, keepdims=True)), _top(eta)

    def _log_p(self, z: Array) -> Array:
        eta = self._table(z) + self.offset
        # Leaving the largest term out of the sum keeps the rest from rounding away.
        top = _top(eta)
        eta -= jnp.sum(jnp.where(top, eta, 0), axis=0, keepdims=True)
        return eta - jnp.log1p(jnp.sum(jnp.where(top, 0, jnp.exp(eta)), axis=0, keepdims=True))


class MultinomialModel(LinearModel):
    """Its matrix is a `ByClass`, in which the intercepts are unpenalised columns."""

    @property
    def balanced(self) -> Array:
        return jnp.arange(self.matrix.shape[1]) >= self._coefficients

    @property
    def _coefficients(self) -> int:
        return self.matrix.features.shape[1] * self.matrix.classes

    def imbalance(self, fit: Fit) -> Array:
        return jnp.sum(jnp.abs(fit.gradient * fit.x[:-1])[self._coefficients :])

    def fit_at(self, x: Array, prediction: Array) -> Fit:
        if self.matrix.centre is None:
            return super().fit_at(x, prediction)
        dual = self.loss.balanced_gradient(prediction)
        return Fit(x, prediction, dual, dot(dual, self.matrix))

    def null_fit(self) -> Fit:
        coef = jnp.zeros((self.matrix.features.shape[1], self.matrix.classes), self.matrix.dtype)
        x = pad(self.matrix.join(coef, self.loss.intercept_guess()))
        return self.fit_at(x, self.predict(x))

    def without_redundancy(self, x: Array, free: Array) -> tuple[Array, Array]:
        # A shift common to all classes changes nothing, so the most frequent can stay at zero.
        coef, free = (v.reshape(-1, self.matrix.classes) for v in (x[:-1], free))
        base = _top(jnp.sum(self.loss.weights * self.loss.shares, axis=1, keepdims=True)).T
        implied = base & jnp.all(free, axis=1, keepdims=True)
        coef -= jnp.sum(jnp.where(implied, coef, 0), axis=1, keepdims=True)
        return pad(coef.ravel()), (free & ~implied).ravel()


def _top(table: Array) -> Array:
    """The first of the largest entries in each column."""
    labels = jnp.arange(len(table), dtype=jnp.int32)[:, None]
    largest = table == jnp.max(table, axis=0, keepdims=True)
    return labels == jnp.min(jnp.where(largest, labels, len(table) - 1), axis=0, keepdims=True)


def _summing_to_zero(table: Array, top: Array) -> Array:
    """The likeliest class takes what makes a column sum to zero, however small its entries are."""
    rest = jnp.where(top, 0, table)
    return jnp.where(top, -jnp.sum(rest, axis=0, keepdims=True), rest)


def _centred(v: Array, p: Array) -> Array:
    """v less its mean under p. Measuring from the likeliest class keeps that from cancelling."""
    v -= jnp.sum(jnp.where(_top(p), v, 0), axis=0, keepdims=True)
    return v - jnp.sum(p * v, axis=0, keepdims=True)
