"""The exact minimum over one density, with the others fixed: lines 6 and 7 of Algorithm 1.

    xₙ(c) = clip(fₙ⁻¹(c), lower, upper),      with c such that xₙ(c) has mass 1.

Both equations are solved by safeguarded Newton steps from the last solution.
"""

import jax
import jax.numpy as jnp
from jax import Array

from .....numerics.algebra import ratio
from .....numerics.roots import bracket_root
from ...bands import Bands, Densities
from ...functional import BandModel
from ..mass import Response, match_mass, with_rate


def minimise_block(model: BandModel, x: Densities, n: Array, start: Array) -> tuple[Array, Array]:
    """Density n and its multiplier, searched for from the multiplier `start`."""
    band = model.bands.row(n)
    inverse = model.f.inverter(model.grid, x, n, band)
    respond = _numerical_response(model, x, n, band) if inverse is None else with_rate(inverse)
    return match_mass(respond, band, start)


def _numerical_response(model: BandModel, x: Densities, n: Array, band: Bands) -> Response:
    def slope(density: Array) -> Array:
        return model.slopes(x.at[n].set(density))[n]

    def with_curvature(density: Array) -> tuple[Array, Array]:
        return jax.jvp(slope, (density,), (jnp.ones_like(density),))

    at_lower, at_upper = jax.vmap(slope)(jnp.stack([band.lower, band.upper]))

    def respond(c: Array) -> tuple[Array, Array]:
        def residual(density: Array) -> tuple[Array, Array]:
            value, curvature = with_curvature(density)
            return value - c, curvature

        # The slopes at the ends settle most points, and the search does not wait for those.
        low, high = at_lower >= c, at_upper <= c
        tolerance = 2 * jnp.finfo(c.dtype).eps * jnp.abs(c)
        root = bracket_root(residual, band.lower, band.upper, x[n], tolerance, low | high).x
        density = jnp.where(low, band.lower, jnp.where(high, band.upper, root))
        return density, jnp.where(low | high, 0, ratio(1, with_curvature(root)[1]))

    return respond
