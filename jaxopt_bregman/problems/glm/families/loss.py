"""All that a loss needs beyond its value, two derivatives and Fenchel gap."""

import abc
import math

import jax.numpy as jnp
from jax import Array

from ....convex.losses import Loss, divergence_share
from ....numerics.algebra import Real
from ....numerics.roots import monotone_root


class FamilyLoss(Loss):
    """A loss with |ℓ‴| <= ℓ″. Its `_fenchel_gap` may be a bound that is tight to second order."""

    @abc.abstractmethod
    def _fenchel_gap(self, eta: Array, slope: Array) -> Array: ...

    @property
    def smoothness(self) -> Real:
        return math.inf

    def _divergence(self, eta: Array, move: Array) -> Array:
        turn = self._slope(eta + move) - self._slope(eta)
        return divergence_share(jnp.abs(move)) * move * turn

    def _conjugate(self, slope: Array) -> Array:
        zero = jnp.zeros_like(slope)
        return self._fenchel_gap(zero, slope) - self._value(zero)

    def _prox(self, eta: Array, step: Array) -> Array:
        def excess(u: Array) -> Array:
            return u - eta + jnp.where(step > 0, step * self._slope(u), 0)

        reach = 2 * jnp.abs(excess(eta))  # Newton steps must land inside the bracket.
        rounding = 32 * jnp.finfo(eta.dtype).eps * jnp.maximum(jnp.abs(eta), 1)
        return monotone_root(excess, eta - reach, eta + reach, eta, rounding)
