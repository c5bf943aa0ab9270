"""The set of N densities on K points: lower ≤ x ≤ upper and Σₖ weightsₖ·xₙₖ = 1 for each n."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ...numerics.algebra import across, ratio

Densities = Float[Array, "densities points"]
PerDensity = Float[Array, " densities"]


def mass_rounding(dtype: jnp.dtype) -> float:
    """How far a mass may be from 1 through rounding alone."""
    return float(jnp.finfo(dtype).eps) ** (2 / 3)


def integrate(values: Array, weights: Array) -> Array:
    """The weighted sum over the last axis. Summed as a tree, it stays accurate on large grids."""
    return jnp.sum(values * jnp.broadcast_to(weights, values.shape), axis=-1)


class Bands(NamedTuple):
    """Bands with finite ends, or one such band.

    Attributes:
        upper: Lowered to a cap where it is so high that no density can reach it.
        capped: Where that was done.
        mass: 1, or the nearest mass that a band allows if rounding puts 1 out of its reach.
        closed: Whether a band admits only one density.
    """

    lower: Array
    upper: Array
    capped: Array
    weights: Array
    mass: Array
    closed: Array

    @classmethod
    def of(cls, lower: Densities, upper: Densities, weights: Array) -> "Bands":
        """Cap the upper ends, and close a band that admits only one density."""
        spare = (1 - integrate(lower, weights))[:, None]
        # The spacing of a grid loses a few digits, so even in float64 less than this is no room.
        rounding = max(16 * float(jnp.finfo(lower.dtype).eps), 1e-12)
        # Twice what a point would hold with all the spare mass, so that the cap is never active.
        cap = lower + jnp.where(spare > rounding, 2 * spare, 0) / weights[None]
        capped, upper = (cap < upper) & (spare > rounding), jnp.minimum(upper, cap)
        most = integrate(upper, weights)
        lower = jnp.where(most[:, None] <= 1 + rounding, upper, lower)
        mass = jnp.clip(1, 1 - spare[:, 0], most)
        return cls(lower, upper, capped, weights, mass, most <= 1 + rounding)

    def row(self, n: Array | int) -> "Bands":
        """The band of density n."""
        ends = self.lower[n], self.upper[n], self.capped[n]
        return Bands(*ends, self.weights, self.mass[n], self.closed[n])

    def integrate(self, values: Array) -> Array:
        """The weighted sum over the points."""
        return integrate(values, self.weights)

    def clip(self, x: Array) -> Array:
        """The nearest point between the ends."""
        return jnp.clip(x, self.lower, self.upper)

    def inside(self, x: Array) -> Array:
        """Where x is strictly between the ends."""
        return (self.lower < x) & (x < self.upper)

    def between(self, light: Array, heavy: Array) -> Array:
        """The point with the right mass on the segment between two, exact wherever they agree."""
        share = ratio(self.mass - self.integrate(light), self.integrate(heavy - light))
        return jnp.minimum(light + jnp.clip(share, 0, 1)[..., None] * (heavy - light), heavy)

    def centre(self) -> Densities:
        """Densities that lie strictly inside wherever a band has any width."""
        return self.between(self.lower, self.upper)

    def slender(self) -> Densities:
        """Like `centre`, but under an infinite end the spare mass takes the shape of the bands.

        Spread evenly, it would swamp the tails, which block steps drain only at a linear rate.
        """
        shape = across(jnp.where(self.capped, self.lower, self.upper))[0]
        shape = jnp.where(
            shape > 0, shape, jnp.mean(shape) + jnp.all(shape == 0).astype(shape.dtype)
        )
        shape = jnp.where(self.capped, shape[None], 0)
        extra = (
            shape * ratio(self.mass - self.integrate(self.lower), self.integrate(shape))[:, None]
        )
        return self.between(self.lower, jnp.where(self.capped, self.lower + extra, self.upper))

    def repair(self, x: Densities) -> Densities:
        """A feasible point near x, and x itself if that is feasible."""
        x = self.clip(x)
        excess = (self.integrate(x) - self.mass)[..., None]
        # Points off the ends take up the error if they can, in proportion to their clearance.
        clearance = jnp.minimum(x - self.lower, self.upper - x)
        enough = self.integrate(clearance)[..., None] >= jnp.abs(excess)
        room = jnp.where(enough, clearance, jnp.where(excess > 0, x - self.lower, self.upper - x))
        return self.clip(x - room * ratio(excess, self.integrate(room)[..., None]))

    def residuals(self, x: Densities, slopes: Densities, multipliers: PerDensity) -> PerDensity:
        """For each density, a bound on how far ⟨slopes, x⟩ lies above its minimum over the band.

        This is (19) + (20) of Fauß and Zoubir (2018). At a capped point a slope below the
        multiplier would cost 2/weight, so the multiplier is first lowered to the least such slope.
        """
        least = jnp.min(jnp.where(self.capped, slopes, jnp.inf), axis=-1)
        multipliers = jnp.minimum(multipliers, least)
        excess = slopes - multipliers[..., None]
        distance = x - jnp.where(excess > 0, self.lower, self.upper)
        # A slope may be infinite at an end of the band.
        terms = jnp.where(distance == 0, 0, distance * excess)
        return self.integrate(terms) + multipliers * (self.integrate(x) - self.mass)
