"""The duality gap of min over x, max over y of g(x) + f(x, y) − h(y).

Replacing f by its tangent in y bounds the optimum above, and by its tangent in x below. With a and
b the gradients of f in x and in y, the two bounds are

    [g(x) + g*(−a) + ⟨a, x⟩] + [h(y) + h*(b) − ⟨b, y⟩]

apart, and the value lies between them. The bound of a `SaddlePoint` is shared with another family,
in `convex/fenchel/certificate.py`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree

from ...convex.fenchel.scale import scale_of
from ...convex.fenchel.side import flat
from ...convex.fenchel.young import shortfall
from ...convex.function import ConvexFunction, nearest_if_outside
from ...core.certificate import Finding
from ...numerics.algebra import inner, ratio, scale, subtract
from ...numerics.probing import length, noise
from .params import SaddleParams

_JITTER = 4  # The roundings by which an iterate may stay off a solution.


def examine_min_max(
    f: Callable[..., Array], g: ConvexFunction, h: ConvexFunction, params: SaddleParams
) -> Finding:
    """Certify the nearest pair in the domains. The distance to it is the infeasibility."""
    x, y = point = SaddleParams(*map(nearest_if_outside, (g, h), params))
    (value, (a, b)), change = jax.linearize(jax.value_and_grad(f, (0, 1)), x, y)
    g_value, h_value = g.value(x), h.value(y)
    g_star, h_star = g.conjugate(scale(-1, a)), h.conjugate(b)
    terms = jnp.stack([g_value, g_star, inner(a, x), h_value, h_star, -inner(b, y)])
    eps = jnp.finfo(value.dtype).eps
    rounding = eps * jnp.sum(jnp.abs(terms))
    short_g, wrong_g = shortfall(g, g_value, g_star, -flat(a) * flat(x))
    short_h, wrong_h = shortfall(h, h_value, h_star, flat(b) * flat(y))
    gap = jnp.maximum(jnp.maximum(jnp.sum(terms), rounding), short_g + short_h)

    # Where the value and the gradients vanish, the floor is what rounding the pair does to the gap.
    entries, unravel = ravel_pytree(point)

    def blurred(signs: Array) -> Array:
        da, db = change(*unravel(_JITTER * eps * signs * entries))[1]
        own = g.conjugate(scale(-1, da)) + h.conjugate(db) - at_rest
        own = jnp.where(jnp.isfinite(own), jnp.abs(own), 0)
        return own + length(flat((da, db)) * entries)

    at_rest = g.conjugate(scale(0, a)) + h.conjugate(scale(0, b))
    floor = jnp.where(jnp.isfinite(rounding), rounding, 0) + length(eps * flat((a, b)) * entries)
    floor += jnp.mean(jax.vmap(blurred)(noise(2, entries)))
    value = g_value + value - h_value
    moved, size = (jnp.max(jnp.abs(flat(v))) for v in (subtract(point, params), (point, params)))
    return Finding.of(
        value,
        gap,
        ratio(moved, size),
        scale=scale_of(value, floor, widest=1),
        contradicted=wrong_g | wrong_h,
    )
