"""The gap of a band problem: (19) + (20) of Fauß and Zoubir (2018).

At each point k, f lies above a plane with the slopes gₖ, which is sₖ below it at x. Under a mass
constraint priced at cₙ, a plane is least on the ends of the bands. So for feasible x and any c,

    value − optimum <= Σₖ weightsₖ·(sₖ + Σₙ (gₙₖ − cₙ)·(xₙₖ − endₙₖ)),

where endₙₖ is the lower end if gₙₖ > cₙ, and otherwise the upper one.
"""

import jax.numpy as jnp
from jax import Array

from ...core.certificate import Finding, resolvable
from ...core.control_flow import when
from ...numerics.algebra import ratio
from .bands import Densities, mass_rounding
from .functional import BandModel, Plane
from .params import BandParams


def examine_inside(model: BandModel, params: BandParams, plane: Plane | None = None) -> Finding:
    """For densities between the ends of their bands, with the right mass up to rounding."""
    bands, (x, multipliers) = model.bands, params
    slopes, slack, value = model.plane(x, multipliers) if plane is None else plane
    gap = slack + jnp.sum(bands.residuals(x, slopes, multipliers))
    # A mass is known only to a rounding, which its multiplier turns into an error of the value.
    errors, eps = jnp.abs(bands.integrate(x) - 1), jnp.finfo(x.dtype).eps
    prices = jnp.where(bands.closed, 0, jnp.abs(multipliers))
    priced = jnp.sum(prices * (jnp.minimum(errors, 8 * eps) + 2 * eps))
    # A constant in f must not set the scale, so that is at most what the densities contribute.
    work = jnp.sum(bands.integrate(jnp.where(x > 0, jnp.abs(slopes) * x, 0)))
    scale = jnp.maximum(jnp.fmin(jnp.abs(value), work), resolvable(eps * jnp.sum(prices)))
    return Finding.of(value, gap, jnp.max(errors), scale=scale, noise=priced)


def least_scale(model: BandModel) -> Array:
    """For an optimum near zero: a share of the change in f when the first density is doubled."""
    (f, grid, bands), x = model, model.bands.centre()
    change = jnp.abs(f.values(grid, x.at[0].multiply(2)) - f.values(grid, x))
    return bands.integrate(jnp.where(jnp.isfinite(change), change, 0)) / 32


def examine(model: BandModel, params: BandParams) -> Finding:
    """For any densities. If they are infeasible, the optimum is bracketed at a repaired point."""
    (f, grid, bands), x = model, params.densities
    outside = jnp.max(ratio(jnp.abs(x - bands.clip(x)), jnp.max(bands.centre(), 1, keepdims=True)))
    infeasibility = jnp.maximum(outside, jnp.max(jnp.abs(bands.integrate(x) - 1)))
    feasible = (outside == 0) & (infeasibility <= mass_rounding(x.dtype))
    near: Densities = when(~feasible, lambda: bands.repair(x), x)
    inside = examine_inside(model, params._replace(densities=near)).certificate
    value = bands.integrate(f.values(grid, x))
    gap = jnp.maximum(inside.value - value, value - inside.value + inside.gap)
    return Finding.of(value, gap, infeasibility, scale=inside.scale)
