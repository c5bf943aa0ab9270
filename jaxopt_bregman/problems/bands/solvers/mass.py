"""Choosing the one number on which a density depends, so that its mass is right."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from ....core.control_flow import when
from ....numerics.algebra import dot
from ....numerics.roots import bracket_root
from ..bands import Bands

# From a number to a density that grows with it, and to the derivative of that density.
Response = Callable[[Array], tuple[Array, Array]]


def with_rate(density: Callable[[Array], Array]) -> Response:
    """The response whose derivative comes from autodiff."""
    return lambda c: jax.jvp(density, (c,), (jnp.ones_like(c),))


def farthest(like: Array) -> Array:
    """The largest magnitude that `match_mass` tries."""
    return jnp.full_like(like, jnp.finfo(like.dtype).max ** 0.5)


def match_mass(respond: Response, band: Bands, start: Array) -> tuple[Array, Array]:
    """The density with the mass of `band`, and its number, by safeguarded Newton from `start`."""

    def excess(c: Array) -> tuple[Array, Array]:
        density, rate = respond(c)
        return band.integrate(density) - band.mass, dot(rate, band.weights)

    far, rounding = farthest(start), 4 * jnp.finfo(start.dtype).eps
    c, found, below, above, *_ = bracket_root(excess, -far, far, start, rounding)
    # Where f is flat the mass jumps at c, and the answer lies between the two sides.
    density = respond(jnp.where(found, c, below))[0]
    return when(~found, lambda: band.between(density, respond(above)[0]), density), c
