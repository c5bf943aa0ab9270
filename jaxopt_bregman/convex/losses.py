"""Losses of generalised linear models: Σ weights·ℓ(z + offset, y), with ℓ smooth and convex."""

import abc
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlog1py, xlogy

from ..core.arrays import as_float, as_spread
from ..core.checks import Check, entries, finite, non_negative
from ..numerics.algebra import Real, dot, ratio
from ..numerics.roots import log_wright_omega, monotone_root
from .extent import Extent, Extents, is_positive, range_of
from .function import ConvexFunction, at_most
from .geometry import (
    BinaryEntropy,
    Geometry,
    exp_remainder,
    shifted_relative_entropy,
    softplus_divergence,
)
from .sets import Box

MAX_APPROACH = 0.9  # The share of the way to the edge of its domain that a dual point may be moved.


def divergence_share(length: Array) -> Array:
    """The most that a divergence can be of move·turn, over a move of this length.

    These losses have |ℓ‴| <= ℓ″. The worst case is a curvature that decays like exp(−t).
    """
    return jnp.minimum(1, 1 / 2 + length / 12)


class LossHessian(eqx.Module):
    """The Hessian of a loss in the predictions. A subclass may couple them."""

    diagonal: Array

    is_diagonal: ClassVar[bool] = True

    def times(self, v: Array) -> Array:
        """Its product with v."""
        return self.diagonal * v

    def gram(self, matrix: Array, centre: Array, squares: Array | None) -> Array:
        """AᵀHA for A = matrix − centre, unless it `is_diagonal`. With `squares`, a rough one."""
        raise NotImplementedError


class Loss(ConvexFunction):
    """A weighted sum of losses. Subclasses define ℓ for one sample, in terms of η = z + offset."""

    y: Array
    weights: Array
    offset: Array

    is_quadratic: ClassVar[bool] = False

    def __init__(self, y: Any, weights: Any = 1.0, offset: Any = 0.0) -> None:
        self.y = y = as_float("y", y)
        self.weights = as_spread("weights", weights, y.size, y.dtype, "sample")
        self.offset = as_spread("offset", offset, y.size, y.dtype, "sample")

    def checks(self, name: str) -> list[Check]:
        return [
            non_negative(f"{name}.weights", self.weights),
            finite(f"{name}.offset", self.offset),
        ]

    @staticmethod
    @abc.abstractmethod
    def mean(eta: Array) -> Array:
        """The expected response: the inverse of the link function."""

    @abc.abstractmethod
    def intercept_guess(self) -> Array:
        """The best constant z, exactly so when there is no offset."""

    @property
    @abc.abstractmethod
    def escape(self) -> Array:
        """Per sample, the sign of the direction in which ℓ decreases for ever; zero if none."""

    @abc.abstractmethod
    def _value(self, eta: Array) -> Array: ...

    @abc.abstractmethod
    def _slope(self, eta: Array) -> Array: ...

    @abc.abstractmethod
    def _curvature(self, eta: Array) -> Array: ...

    @abc.abstractmethod
    def _divergence(self, eta: Array, move: Array) -> Array: ...

    @abc.abstractmethod
    def _conjugate(self, slope: Array) -> Array: ...

    @abc.abstractmethod
    def _prox(self, eta: Array, step: Array) -> Array: ...

    def _fenchel_gap(self, eta: Array, slope: Array) -> Array:
        return self._value(eta) + self._conjugate(slope) - slope * eta

    def _eta(self, z: Array) -> Array:
        # A sample of weight zero must not contribute 0·inf when its prediction overflows.
        return jnp.where(self.weights > 0, z + self.offset, 0)

    def value(self, x: Array) -> Array:
        return jnp.sum(self.terms(x))

    def terms(self, z: Array) -> Array:
        """The weighted loss of each sample."""
        return self.weights * self._value(self._eta(z))

    def gradient(self, z: Array) -> Array:
        """The gradient of `value`."""
        return self.weights * self._slope(self._eta(z))

    def hessian(self, z: Array) -> LossHessian:
        """The Hessian of `value`."""
        return LossHessian(self.weights * self._curvature(self._eta(z)))

    def stays_inside(self, z: Array, shift: Array) -> Array:
        """Whether gradient(z) + hessian(z)·shift is well inside the conjugate's domain."""
        # A shift of one towards a sample's escape reaches the edge.
        return jnp.all((self.weights == 0) | (self.escape * shift < MAX_APPROACH))

    def gains(self, ray: Array) -> Array:
        """Positive for a sample whose loss falls for ever along `ray`, and negative if it rises."""
        ray = jnp.where(self.weights > 0, ray, 0)
        return jnp.where(self.escape == 0, -jnp.abs(ray), self.escape * ray)

    def divergence(self, z: Array, move: Array) -> Array:
        """value(z + move) − value(z) − ⟨gradient(z), move⟩, accurate for tiny moves too."""
        move = jnp.where(self.weights > 0, move, 0)
        return jnp.sum(self.weights * self._divergence(self._eta(z), move))

    def divergence_bound(self, move: Array, turn: Array) -> Array:
        """A tight bound on `divergence`, from the `turn` of the gradient and with no logarithm."""
        share = 0.5 if self.is_quadratic else divergence_share(jnp.abs(move))
        return dot(turn, jnp.where(self.weights > 0, share * move, 0))

    def conjugate(self, y: Array) -> Array:
        terms = self.weights * self._conjugate(ratio(y, self.weights)) - y * self.offset
        return jnp.sum(jnp.where((self.weights > 0) | (y == 0), terms, jnp.inf))

    def fenchel_gap(self, z: Array, dual: Array) -> Array:
        """value(z) + conjugate(dual) − ⟨dual, z⟩, for a dual that is zero where the weight is."""
        return jnp.sum(self.weights * self._fenchel_gap(self._eta(z), ratio(dual, self.weights)))

    def deviance(self, z: Array) -> Array:
        """value(z) above its infimum, which is half of what statisticians call the deviance."""
        return self.fenchel_gap(z, jnp.zeros_like(z))

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        return self._prox(x + self.offset, step * self.weights) - self.offset

    def dual(self) -> "LossConjugate":
        return LossConjugate(self)

    @property
    @abc.abstractmethod
    def smoothness(self) -> Real:
        """The Lipschitz constant of the gradient."""


class LossConjugate(ConvexFunction):
    """The conjugate of a loss."""

    loss: Loss

    def value(self, x: Array) -> Array:
        return self.loss.conjugate(x)

    def conjugate(self, y: Array) -> Array:
        return self.loss.value(y)

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        # Moreau's identity, in a form that has no subtraction and stays in the domain.
        return self.loss.gradient(self.loss.prox(x / step, 1 / step))

    @property
    def modulus(self) -> Real:
        return 1 / self.loss.smoothness

    def coordinates_at(self, z: Array) -> Array:
        """The coordinates of the loss's gradient at z."""
        return self.loss.gradient(z)


class GaussianLoss(Loss):
    """ℓ = (η − y)²/2."""

    is_quadratic: ClassVar[bool] = True

    @staticmethod
    def mean(eta: Array) -> Array:
        return eta

    def intercept_guess(self) -> Array:
        return jnp.sum(self.weights * (self.y - self.offset)) / jnp.sum(self.weights)

    @property
    def escape(self) -> Array:
        return jnp.zeros_like(self.y)

    @property
    def smoothness(self) -> Array:
        return jnp.max(self.weights)

    def _value(self, eta: Array) -> Array:
        return (eta - self.y) ** 2 / 2

    def _slope(self, eta: Array) -> Array:
        return eta - self.y

    def _curvature(self, eta: Array) -> Array:
        return jnp.ones_like(eta)

    def _divergence(self, eta: Array, move: Array) -> Array:
        return move**2 / 2

    def _conjugate(self, slope: Array) -> Array:
        return slope * (slope / 2 + self.y)

    def _fenchel_gap(self, eta: Array, slope: Array) -> Array:
        return (eta - self.y - slope) ** 2 / 2  # The general form cancels when y is far from zero.

    def _prox(self, eta: Array, step: Array) -> Array:
        return (eta + step * self.y) / (1 + step)


def binary_labels(name: str, y: Array) -> Check:
    """Require that all labels are 0 or 1, or that all are −1 or +1."""
    negative = jnp.where(jnp.any(y == -1), -1, jnp.zeros((), y.dtype))
    return entries(name, y, (y == 1) | (y == negative), "labels 0/1, -1/+1 or bool")


class LogisticLoss(Loss):
    """Σ weights·log(1 + exp(−s·(z + offset))), where s is +1 for the label 1 and −1 otherwise.

    Args:
        y: Labels 0/1, ±1 or bool.
        weights: A number, or one per label. So is `offset`.
    """

    def checks(self, name: str) -> list[Check]:
        return [*super().checks(name), binary_labels(f"{name}.y", self.y)]

    @staticmethod
    def mean(eta: Array) -> Array:
        return jax.nn.sigmoid(eta)

    def intercept_guess(self) -> Array:
        positive = jnp.sum(jnp.where(self.y > 0, self.weights, 0))
        negative = jnp.sum(jnp.where(self.y > 0, 0, self.weights))
        shift = jnp.sum(self.weights * self.offset) / jnp.sum(self.weights)
        return jnp.log(positive / negative) - shift

    @property
    def escape(self) -> Array:
        return jnp.where(self.y > 0, 1, -jnp.ones_like(self.y))

    @property
    def smoothness(self) -> Array:
        return jnp.max(self.weights) / 4

    def dual(self) -> LossConjugate:
        return LogisticConjugate(self)

    def deviance(self, z: Array) -> Array:
        return self.value(z)

    def _value(self, eta: Array) -> Array:
        return jax.nn.softplus(-self.escape * eta)

    def _slope(self, eta: Array) -> Array:
        return -self.escape * jax.nn.sigmoid(-self.escape * eta)

    def _curvature(self, eta: Array) -> Array:
        p = jax.nn.sigmoid(-jnp.abs(eta))
        return p * (1 - p)

    def _divergence(self, eta: Array, move: Array) -> Array:
        return softplus_divergence(eta, move)

    def _conjugate(self, slope: Array) -> Array:
        miss = -self.escape * slope  # The probability of the label that was not seen.
        p = jnp.clip(miss, 0, 1)
        inside = at_most(miss, 1) & at_most(1 - miss, 1)
        return jnp.where(inside, xlogy(p, p) + xlog1py(1 - p, -p), jnp.inf)

    def _prox(self, eta: Array, step: Array) -> Array:
        def excess(u: Array) -> Array:
            return u - eta + step * self._slope(u)

        rounding = 32 * jnp.finfo(eta.dtype).eps * jnp.maximum(jnp.abs(eta), 1)
        # The root can be a whole step away, and Newton steps must land inside the bracket.
        return monotone_root(excess, eta - 2 * step, eta + 2 * step, eta, rounding)

    def _extents(self) -> Extents:
        smooth = is_positive(range_of(self.weights)[1])
        return Extents(Extent.SMOOTH if smooth else Extent.EVERYWHERE, Extent.AT_ZERO)


class LogisticConjugate(LossConjugate):
    """A sum of binary entropies, whose step in their own geometry is an average of logits."""

    @property
    def geometry(self) -> Geometry:
        weights = self.loss.weights
        return BinaryEntropy(jnp.where(self.loss.y > 0, -weights, 0), weights)

    def nearest(self, x: Array) -> Array:
        lower = jnp.where(self.loss.y > 0, -self.loss.weights, 0)
        return Box(lower, lower + self.loss.weights).prox(x)

    def mirror_step(self, coordinates: Array, direction: Array, step: Real) -> Array:
        inertia = self.loss.weights / 4
        return (inertia * coordinates + step * (self.loss.offset - direction)) / (inertia + step)

    def coordinates_at(self, z: Array) -> Array:
        return z + self.loss.offset


class PoissonLoss(Loss):
    """ℓ = exp(η) − y·η."""

    @staticmethod
    def mean(eta: Array) -> Array:
        return jnp.exp(eta)

    def intercept_guess(self) -> Array:
        exposure = jax.nn.logsumexp(self.offset, b=self.weights)
        return jnp.log(jnp.sum(self.weights * self.y)) - exposure

    @property
    def escape(self) -> Array:
        return jnp.where(self.y > 0, 0, -jnp.ones_like(self.y))

    @property
    def smoothness(self) -> float:
        return float("inf")

    def _value(self, eta: Array) -> Array:
        return jnp.exp(eta) - self.y * eta

    def _slope(self, eta: Array) -> Array:
        return jnp.exp(eta) - self.y

    def _curvature(self, eta: Array) -> Array:
        return jnp.exp(eta)

    def _divergence(self, eta: Array, move: Array) -> Array:
        return jnp.exp(eta) * exp_remainder(move)

    def _conjugate(self, slope: Array) -> Array:
        rate = jnp.maximum(self.y + slope, 0)
        return jnp.where(at_most(-slope, self.y), xlogy(rate, rate) - rate, jnp.inf)

    def _fenchel_gap(self, eta: Array, slope: Array) -> Array:
        # The general form cancels when the counts are large.
        gap = shifted_relative_entropy(self.y + slope, eta, slope - self._slope(eta))
        return jnp.where(at_most(-slope, self.y), gap, jnp.inf)

    def _prox(self, eta: Array, step: Array) -> Array:
        log_step = jnp.log(jnp.where(step > 0, step, 1))
        root = log_wright_omega(eta + step * self.y + log_step) - log_step
        return jnp.where(step > 0, root, eta)
