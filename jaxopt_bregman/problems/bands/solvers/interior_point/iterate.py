"""The variables of the interior-point method.

Each inequality has a slack s and a dual z, and the central path is s·z = τ·weight. The weights
follow the size of the densities, so the far tails converge at the same relative rate as the bulk.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .....numerics.algebra import ratio
from ...bands import Bands, Densities, PerDensity


class Inequality(NamedTuple):
    """One per density and point. Where `weight` is zero there is none, and s = 1, z = 0."""

    slack: Densities
    dual: Densities
    weight: Densities

    @classmethod
    def centred(cls, slack: Densities, weight: Densities) -> "Inequality":
        """On the central path at τ = 1."""
        slack = jnp.where(weight > 0, slack, 1)
        return cls(slack, weight / slack, weight)

    @property
    def stiffness(self) -> Densities:
        """z/s, the curvature that the inequality adds to Newton's system."""
        return self.dual / self.slack


class Iterate(NamedTuple):
    """The inequalities start with the lower and the upper ends of the bands."""

    densities: Densities
    multipliers: PerDensity
    inequalities: tuple[Inequality, ...]

    @classmethod
    def centred(cls, bands: Bands, x: Densities, slopes: Densities) -> "Iterate":
        """Start at an interior x, with duals of the size that its slopes call for."""
        info = jnp.finfo(x.dtype)
        below, above = x - bands.lower, bands.upper - x
        clearance = jnp.minimum(below, above)
        # With less room than this, the curvature could overflow. Such entries stay where they are.
        clearance = jnp.where(clearance > info.tiny**0.5 / info.eps**0.5, clearance, 0)
        slopes = jnp.where(clearance > 0, slopes, 0)
        multipliers = ratio(bands.integrate(clearance * slopes), bands.integrate(clearance))
        excess = jnp.abs(slopes - multipliers[:, None])
        typical = ratio(*(jnp.sum(bands.integrate(clearance * y)) for y in (excess, 1)))
        weight = clearance * (excess + jnp.where(typical > 0, typical, 1))
        ends = Inequality.centred(below, weight), Inequality.centred(above, weight)
        return cls(x, multipliers, ends)

    @property
    def free(self) -> Array:
        """The entries whose band has any width."""
        return self.inequalities[0].weight > 0


class Direction(NamedTuple):
    """The change of every slack, the first of which is that of the densities, and of c."""

    slacks: tuple[Densities, ...]
    multipliers: PerDensity
