"""Smooth built-in functionals that depend on the densities through their ratios.

Each is positively homogeneous, so its tangent plane at any ratio is a minorant through the origin,
and the best density given the others is a multiple of a known shape, clipped to its band.
"""

import abc
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import xlogy
from jaxtyping import Float

from ...core.arrays import as_float
from ...core.checks import Check, non_negative
from ...core.status import Status
from ...numerics.algebra import across, ratio
from .bands import Bands, Densities, PerDensity, mass_rounding
from .functional import Integrand, PerspectiveSum


class WeightedKL(PerspectiveSum):
    """Σₙ alphaₙ·KL(last density ‖ density n), over the densities before the last.

    Args:
        alpha: Non-negative weights, one fewer than there are densities.
    """

    alpha: Float[Array, " others"]

    def __init__(self, alpha: Any) -> None:
        alpha = as_float("alpha", alpha)
        self.alpha = alpha if alpha.ndim else alpha[None]

    def require_shape(self, densities: int, points: int) -> None:
        if self.alpha.shape != (densities - 1,) or densities < 2:
            raise ValueError(
                f"alpha needs one weight for each of the {densities} densities but the last, "
                f"and has shape {self.alpha.shape}."
            )

    def checks(self, grid: Array, bands: Bands) -> list[Check]:
        positive = Check(jnp.any(self.alpha > 0), lambda: "alpha is all zero.")
        support = _support_check(bands, -1, ~self._forbidden(bands.upper))
        return [non_negative("alpha", self.alpha), positive, support]

    def values(self, grid: Array, x: Densities) -> Array:
        terms = self._weights(x) * x[-1:] * _log_ratios(x, _ratios(x))
        return jnp.where(self._forbidden(x) & (x[-1] > 0), jnp.inf, across(terms)[0])

    def values_given(self, grid: Array, x: Densities, slopes: Densities) -> Array:
        # The last slope spares a second round of logarithms.
        values = jnp.where(x[-1] > 0, x[-1] * (slopes[-1] - jnp.sum(self._weights(x))), 0)
        return jnp.where(self._forbidden(x) & (x[-1] > 0), jnp.inf, values)

    def slopes(self, grid: Array, x: Densities) -> Densities:
        return self._tangent(_ratios(x))

    def minorant(
        self, grid: Array, x: Densities, bands: Bands, multipliers: PerDensity
    ) -> tuple[Densities, Array]:
        # At 0/0 any ratio gives a subgradient. That which matches the multiplier is best.
        alpha = self._weights(x)
        matching = ratio(jnp.maximum(-multipliers[:-1, None], 0), alpha)
        empty = (x[:-1] == 0) & (x[-1:] == 0)
        ratios = jnp.where(empty, _bounded(matching), _ratios(x))
        # Far out in a tail, the true ratio is beyond those bounds.
        most = jnp.finfo(x.dtype).max / 16 / jnp.maximum(jnp.sum(alpha), 1)
        steep = jnp.clip(ratio(x[-1:], x[:-1]), ratios, most)
        hub = across(alpha * (1 + _log_ratios(x, ratios)))
        slopes = jnp.concatenate([-alpha * steep, hub])
        # Where a band forbids one of the others, any mass of the last density costs infinitely.
        forbidden = self._forbidden(bands.upper)
        return slopes.at[-1].set(jnp.where(forbidden, jnp.inf, slopes[-1])), jnp.zeros_like(x[0])

    def inverter(
        self, grid: Array, x: Densities, n: Array, band: Bands
    ) -> Callable[[Array], Array]:
        alpha = self._weights(x)
        last, total = n == len(alpha), jnp.sum(alpha)
        shape = jax.lax.cond(
            last, lambda: jnp.exp(across(xlogy(alpha / total, x[:-1]))[0]), lambda: x[-1]
        )

        def invert(c: Array) -> Array:
            factor = jnp.where(last, jnp.exp(c / total - 1), ratio(alpha[n, 0], -c, jnp.inf))
            return _scaled(band, shape, factor)

        return invert

    def stiffness(self, x: Densities) -> Array:
        return jnp.broadcast_to(self._weights(x), x[:-1].shape)

    def _forbidden(self, x: Densities) -> Array:
        """The points at which one of the others, with a positive weight, is zero."""
        return across((x[:-1] == 0) & (self._weights(x) > 0), jnp.logical_or)[0]

    def _weights(self, like: Array) -> Array:
        return self.alpha.astype(like.dtype)[:, None]

    def _tangent(self, ratios: Array) -> Densities:
        alpha = self._weights(ratios)
        return jnp.concatenate([-alpha * ratios, across(alpha * (1 + jnp.log(ratios)))])


class FDivergence(Integrand):
    """A function of two densities, given by its slopes at the ratio r = x[1]/x[0]."""

    @abc.abstractmethod
    def tangent(self, r: Array) -> tuple[Array, Array]:
        """The two partial derivatives."""

    @abc.abstractmethod
    def factors(self, c: Array) -> tuple[Array, Array]:
        """The 1/r at which the first derivative is c, and the r at which the second is."""

    def require_shape(self, densities: int, points: int) -> None:
        require_pair(self, densities)

    def values(self, grid: Array, x: Densities) -> Array:
        return across(self.slopes(grid, x) * x)[0]

    def slopes(self, grid: Array, x: Densities) -> Densities:
        return jnp.stack(self.tangent(_ratios(x)[0]))

    def minorant(
        self, grid: Array, x: Densities, bands: Bands, multipliers: PerDensity
    ) -> tuple[Densities, Array]:
        # At 0/0 any ratio gives a subgradient. Match the multiplier of a density that may grow.
        first, second = 1 / self.factors(multipliers[0])[0], self.factors(multipliers[1])[1]
        matching = _bounded(jnp.where(bands.upper[0] > 0, first, second))
        r = jnp.where((x[0] == 0) & (x[1] == 0), matching, _ratios(x)[0])
        return jnp.stack(self.tangent(r)), jnp.zeros_like(r)

    def inverter(
        self, grid: Array, x: Densities, n: Array, band: Bands
    ) -> Callable[[Array], Array]:
        return lambda c: _scaled(band, x[1 - n], jnp.stack(self.factors(c))[n])


class Hellinger(FDivergence):
    """The squared Hellinger distance ½∫(√p − √q)² of two densities."""

    def tangent(self, r: Array) -> tuple[Array, Array]:
        return (1 - jnp.sqrt(r)) / 2, (1 - 1 / jnp.sqrt(r)) / 2

    def factors(self, c: Array) -> tuple[Array, Array]:
        factor = ratio(1, 1 - 2 * c, jnp.inf) ** 2
        return factor, factor


class ChiSquared(FDivergence):
    """Pearson's divergence ∫(p − q)²/q, with p the first density and q the second."""

    def checks(self, grid: Array, bands: Bands) -> list[Check]:
        return [_support_check(bands, 0, bands.upper[1] > 0)]

    def values(self, grid: Array, x: Densities) -> Array:
        return jnp.where(x[0] == x[1], 0, (x[0] - x[1]) * ((x[0] - x[1]) / x[1]))

    def values_inside(self, grid: Array, x: Densities) -> Array:
        return super().values(grid, x)

    def minorant(
        self, grid: Array, x: Densities, bands: Bands, multipliers: PerDensity
    ) -> tuple[Densities, Array]:
        # The tangent at a bounded ratio lies well below a divergence that grows this fast.
        slopes, _ = super().minorant(grid, x, bands, multipliers)
        bounded = x[1] < x[0] * _bounded(jnp.zeros((), x.dtype))
        return slopes, jnp.where(bounded, self.values(grid, x) - across(slopes * x)[0], 0)

    def tangent(self, r: Array) -> tuple[Array, Array]:
        return 2 * (1 / r - 1), 1 - (1 / r) ** 2

    def factors(self, c: Array) -> tuple[Array, Array]:
        return jnp.maximum(1 + c / 2, 0), jnp.sqrt(ratio(1, 1 - c, jnp.inf))


class JensenShannon(FDivergence):
    """½KL(p ‖ m) + ½KL(q ‖ m) of two densities and their mean m, in nats."""

    def tangent(self, r: Array) -> tuple[Array, Array]:
        return -jnp.log((1 + r) / 2) / 2, -jnp.log((1 + 1 / r) / 2) / 2

    def factors(self, c: Array) -> tuple[Array, Array]:
        factor = ratio(1, 2 * jnp.exp(jnp.minimum(-2 * c, 80)) - 1, jnp.inf)
        return factor, factor


def require_pair(f: Integrand, densities: int) -> None:
    """Refuse any number of densities but two."""
    if densities != 2:
        raise ValueError(
            f"{type(f).__name__} compares 2 densities, but there are {densities} bands."
        )


def _support_check(bands: Bands, n: int, allowed: Array) -> Check:
    """The divergence is finite only if density n vanishes outside the `allowed` points."""
    band = bands.row(n)
    outside = band.integrate(jnp.where(allowed, 0, band.lower))
    inside = band.integrate(jnp.where(allowed, band.upper, 0))
    return Check(
        (outside == 0) & (inside >= band.mass - mass_rounding(inside.dtype)),
        lambda: (
            f"The divergence is infinite for all densities in these bands: density "
            f"{n % len(bands.mass)} must vanish wherever another's band does, but its band needs "
            f"mass {outside:.6g} there and has room for {inside:.6g} elsewhere."
        ),
        Status.INFEASIBLE,
    )


def _ratios(x: Densities) -> Array:
    """The last density over each of the others; 1 for 0/0."""
    return _bounded(ratio(x[-1:], x[:-1], jnp.where(x[-1:] > 0, jnp.inf, jnp.ones_like(x[-1:]))))


def _log_ratios(x: Densities, bounded: Array) -> Array:
    """The logarithms of `_ratios`, without their upper bound where the divisor is positive."""
    boost = 2.0 ** (jnp.finfo(x.dtype).maxexp // 2)
    beyond = (bounded > boost / 8) & (x[:-1] > 0)
    # Out there it has no derivative, whose square would overflow.
    reduced = jax.lax.stop_gradient(x[-1:] / jnp.where(beyond, boost * x[:-1], 1))
    reduced = jnp.where(beyond, reduced, bounded)
    return jnp.log(reduced) + jnp.where(beyond, math.log(boost), jnp.zeros((), x.dtype))


def _bounded(r: Array) -> Array:
    """A ratio whose square is finite. The tangent plane there is as good, to within rounding."""
    least = 2 * jnp.finfo(r.dtype).tiny ** 0.5
    return jnp.clip(r, least, 1 / least)


def _scaled(band: Bands, shape: Array, factor: Array) -> Array:
    """factor·shape in the band. An infinite factor fills the band even where the shape is zero."""
    return jnp.where(jnp.isinf(factor), band.upper, band.clip(factor * shape))
