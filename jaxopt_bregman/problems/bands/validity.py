"""What makes a grid and its bands valid, and the words for what does not."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.checks import Check, entries, finite, no_nan, non_negative, positive
from ...core.status import Status
from .bands import Densities, integrate, mass_rounding


def grid_checks(grid: Array, weights: Array | None) -> list[Check]:
    """A finite grid with positive weights."""
    if weights is not None:
        return [finite("grid", grid), positive("weights", weights)]
    rising = jnp.concatenate([jnp.ones(1, bool), grid[1:] > grid[:-1]])
    return [
        finite("grid", grid),
        entries("grid", grid, rising, "strictly increasing unless weights are given"),
    ]


def band_checks(lower: Densities, upper: Densities, grid: Array, weights: Array) -> list[Check]:
    """Ordered ends, between which a density fits."""
    crossed, rounding = lower > upper, mass_rounding(lower.dtype)

    def explain_crossing() -> str:
        n, k = np.argwhere(crossed)[0]
        return (
            f"The band of density {n} has lower above upper at {crossed[n].sum()} of {len(grid)} "
            f"points, first at grid[{k}] = {grid[k]}: {lower[n, k]:.7g} > {upper[n, k]:.7g}."
        )

    def mass_check(name: str, end: Densities, sign: int, relation: str) -> Check:
        masses = integrate(end, weights)
        bad = sign * (masses - 1) > rounding

        def explain() -> str:
            n = int(np.argmax(bad))
            return (
                f"No density fits band {n}: for density {n}, {name} has mass {masses[n]:.12g}, "
                f"which is {relation} 1. Widen the band, or check that the grid covers the "
                f"density and that it is normalised with these weights."
            )

        return Check(~bad.any(), explain, Status.INFEASIBLE)

    return [
        non_negative("lower", lower),
        no_nan("upper", upper),
        Check(~crossed.any(), explain_crossing),
        mass_check("lower", lower, 1, "above"),
        mass_check("upper", upper, -1, "below"),
    ]
