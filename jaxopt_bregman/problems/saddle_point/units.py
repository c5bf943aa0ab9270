"""Step sizes for the two players of a `MinMax`, which follow the units of x, y and f.

With a and b the curvatures in x and in y, and c the norm of the mixed derivative, steps τ and σ are
safe up to about τ·a = σ·b = τ·σ·c² = 1. Within that, τ/σ is the squared ratio of the domains'
diameters (Nemirovski, 2004).
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from ...convex.fenchel.side import Flat
from ...convex.function import ConvexFunction
from ...numerics.algebra import ratio
from ...numerics.probing import length, noise

# These guesses are rough, so equal steps of one are kept while the logarithms of the guesses' ratio
# and of their geometric mean are within these.
_BALANCED, _ORDINARY = 2.0, 5.0


def step_units(
    f: Callable[..., Array],
    functions: tuple[ConvexFunction, ConvexFunction],
    start: tuple[PyTree, PyTree],
) -> tuple[Array, Array]:
    """τ and σ, or ones where the problem gives no hint."""
    (x, as_x), (y, as_y) = map(ravel_pytree, start)
    _, hessian = jax.linearize(jax.grad(lambda x, y: f(as_x(x), as_y(y)), (0, 1)), x, y)
    u, v = (probe / length(probe) for probe in (noise(1, x)[0], noise(1, y)[0]))
    (a, c), (mixed, b) = map(length, hessian(u, 0 * v)), map(length, hessian(0 * u, v))
    a, b, c = a + functions[0].modulus, b + functions[1].modulus, jnp.maximum(c, mixed)
    shape = _diameter(Flat(functions[0], as_x), u) / _diameter(Flat(functions[1], as_y), v)
    bounded = (shape > 0) & jnp.isfinite(shape)
    shape = jnp.where(bounded, shape, jnp.where(a > 0, jnp.inf, ratio(b, c)))
    shape = jnp.where(shape > 0, shape, 1)
    tau = jnp.minimum(1 / a, shape / c)
    sigma = jnp.minimum(1 / b, 1 / (tau * c) / c)
    tau = jnp.minimum(1 / a, 1 / (sigma * c) / c)
    tilt, level = jnp.log(tau) - jnp.log(sigma), (jnp.log(tau) + jnp.log(sigma)) / 2
    known = jnp.isfinite(tilt)
    tilt = jnp.where(known, tilt - jnp.clip(tilt, -_BALANCED, _BALANCED), 0)
    level = jnp.where(known & (jnp.abs(level) > _ORDINARY), level, 0)
    return jnp.exp(level + tilt / 2), jnp.exp(level - tilt / 2)


def _diameter(f: Flat, direction: Array) -> Array:
    """The width of the domain along a direction: infinite if it has no end."""
    huge = float(jnp.finfo(direction.dtype).max) ** 0.4
    ends = jax.lax.map(f.nearest, huge * jnp.stack([direction, -direction]))
    width = length(ends[0] - ends[1])
    return jnp.where(width < huge / 1000, width, jnp.inf)
