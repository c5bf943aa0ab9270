"""The misfit φ(z) between the data and what an estimate predicts, for each kind of noise."""

import abc
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ...convex.extent import Extent, Extents
from ...convex.function import SLACK, ConvexFunction, indicator
from ...convex.geometry import shifted_relative_entropy
from ...convex.penalties import SquaredNorm
from ...convex.transforms import Shifted
from ...core.checks import Check, finite, non_negative
from ...numerics.algebra import Real, ratio, root


class Noise(eqx.Module):
    """The data, and the strength t of the prior, by which their misfit is divided."""

    observed: Array
    t: Array

    @abc.abstractmethod
    def misfit(self) -> ConvexFunction:
        """φ."""

    @abc.abstractmethod
    def slope(self, z: Array) -> Array:
        """Its gradient."""

    @abc.abstractmethod
    def curvature(self) -> Array:
        """Its typical second derivative near the data."""

    @abc.abstractmethod
    def slack(self, z: Array, p: Array) -> Array:
        """φ(z) + φ*(p) − ⟨p, z⟩, without cancellation."""

    @abc.abstractmethod
    def check(self) -> Check:
        """What is required of the data."""

    @property
    def ceiling(self) -> Array | None:
        """The largest slope, if there is one. Then z must not be negative."""
        return None


class Gaussian(Noise):
    """‖z − observed‖²/(2t)."""

    def misfit(self) -> ConvexFunction:
        return Shifted(SquaredNorm(1 / self.t), self.observed)

    def slope(self, z: Array) -> Array:
        return (z - self.observed) / self.t

    def curvature(self) -> Array:
        return 1 / self.t

    def slack(self, z: Array, p: Array) -> Array:
        return jnp.sum((z - self.observed - self.t * p) ** 2) / (2 * self.t)

    def check(self) -> Check:
        return finite("observed", self.observed)


class Poisson(Noise):
    """KL(observed ‖ z)/t."""

    def misfit(self) -> ConvexFunction:
        return _KullbackLeibler(self.observed, self.t)

    def slope(self, z: Array) -> Array:
        return (1 - ratio(self.observed, z)) / self.t

    def curvature(self) -> Array:
        counted = self.observed > 0
        logs = jnp.log(jnp.where(counted, self.observed, 1))
        return jnp.exp(-ratio(jnp.sum(logs), jnp.sum(counted, dtype=logs.dtype))) / self.t

    def slack(self, z: Array, p: Array) -> Array:
        z = jnp.maximum(z, 0)
        mean = z * jnp.maximum(1 - self.t * p, 0)
        return _divergence(self.observed, mean, self.observed - z + z * self.t * p) / self.t

    def check(self) -> Check:
        holds, explain, status = non_negative("observed", self.observed)
        return Check(holds, lambda: f"Under Poisson noise the data are counts: {explain()}", status)

    @property
    def ceiling(self) -> Array:
        return 1 / self.t


NOISES: dict[str, Callable[[Array, Array], Noise]] = {"gaussian": Gaussian, "poisson": Poisson}


class _KullbackLeibler(ConvexFunction):
    counts: Array
    t: Array

    def value(self, x: Array) -> Array:
        # An FFT leaves roundings of either sign where the exact product is zero.
        rounding = SLACK * jnp.finfo(x.dtype).eps * jax.lax.stop_gradient(jnp.max(jnp.abs(x)))
        value = _divergence(self.counts, jnp.maximum(x, 0), self.counts - jnp.maximum(x, 0))
        return value / self.t + indicator(jnp.all(x >= -rounding), x)

    def conjugate(self, y: Array) -> Array:
        share, counted = self.t * y, self.counts > 0
        inside = jnp.where(counted, share < 1, share <= 1 + SLACK * jnp.finfo(y.dtype).eps)
        logs = jnp.log1p(-jnp.where(counted & inside, share, 0))
        return indicator(jnp.all(inside), y) - jnp.sum(self.counts * logs) / self.t

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        # The positive root of z² − a·z − c, in the form that does not cancel.
        a, c = x - step / self.t, step / self.t * self.counts
        width = root(a * a + 4 * c)
        return jnp.where(a > 0, (a + width) / 2, ratio(2 * c, width - a))

    def _extents(self) -> Extents:
        return Extents(Extent.UNKNOWN, Extent.AT_ZERO)


def _divergence(counts: Array, mean: Array, excess: Array) -> Array:
    positive = mean > 0
    safe = jnp.where(positive, mean, 1)
    terms = shifted_relative_entropy(counts, jnp.log(safe), excess, safe)
    return jnp.sum(jnp.where(positive, terms, jnp.where(counts > 0, jnp.inf, mean)))
