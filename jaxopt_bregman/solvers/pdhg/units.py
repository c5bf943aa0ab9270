"""A first guess at the sizes of x and y in min g(x) + h(Ax), which follows the data's units.

x is about as long as the minimiser of g, or that of h over ‖A‖. Failing those, it is as long as the
finite bounds of their domains. If the objective changes by V over that length X, then y is about
V/(‖A‖·X) long.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from ...convex.extent import extents
from ...convex.fenchel.side import Flat
from ...convex.function import ConvexFunction
from ...numerics.algebra import ratio
from ...numerics.probing import length, noise


def dual_over_primal(
    g: ConvexFunction, h: ConvexFunction, origins: tuple[PyTree, PyTree], norm: Array
) -> Array:
    """About ‖y‖/‖x‖ at the solution, with x and A·x taken from their `origins`; else one."""
    (x, as_x), (z, as_z) = map(ravel_pytree, origins)
    first, second = Flat(g, as_x, extents(g).own), Flat(h, as_z, extents(h).own)
    sizes = jnp.maximum(_sizes(first, x), _sizes(second, z) / norm)
    size = jnp.where(sizes[0] > 0, sizes[0], sizes[1])
    change = _change(first, x, size) + _change(second, z, norm * size)
    guess = ratio(ratio(change, norm * size), size)
    return jnp.where((guess > 0) & jnp.isfinite(guess), guess, 1)


def _sizes(f: Flat, origin: Array) -> Array:
    """The lengths of the minimiser and of the bounds, leaving out entries that have none."""
    info = jnp.finfo(origin.dtype)
    huge, tiny = float(info.max) ** 0.4, float(info.eps) ** 2
    probes = jnp.array([[0, huge], [0, 2 * huge], [huge, tiny], [-huge, tiny]], origin.dtype)
    points = jnp.abs(
        jax.lax.map(lambda probe: f.prox(origin + probe[0], probe[1]) - origin, probes)
    )
    minimiser = jnp.where(jnp.abs(points[1] - points[0]) < points[0] / 10, points[0], 0)
    bounds = jnp.max(jnp.where(points[2:] < huge / 1000, points[2:], 0), axis=0)
    return jnp.stack([length(minimiser), length(bounds)])


def _change(f: Flat, origin: Array, size: Array) -> Array:
    """The range of f over a few points of its domain within about that distance of origin."""
    moves = size / math.sqrt(origin.size) * jnp.vstack([0 * origin[None], noise(2, origin)])
    values = jax.lax.map(lambda move: f.value(f.nearest(origin + move)), moves)
    changes = jnp.abs(values - values[0])
    return jnp.max(jnp.where(jnp.isfinite(changes), changes, 0))
