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

from ...convex.function import ConvexFunction, nearest_if_outside
from ...core.certificate import Finding
from ...numerics.algebra import inner, scale, subtract, total
from .params import SaddleParams


def examine_min_max(
    f: Callable[..., Array], g: ConvexFunction, h: ConvexFunction, params: SaddleParams
) -> Finding:
    """Certify the nearest pair in the domains. The distance to it is the infeasibility."""
    x, y = point = SaddleParams(*map(nearest_if_outside, (g, h), params))
    value, (a, b) = jax.value_and_grad(f, (0, 1))(x, y)
    g_value, h_value = g.value(x), h.value(y)
    terms = [g_value, g.conjugate(scale(-1, a)), inner(a, x), h_value, h.conjugate(b), -inner(b, y)]
    noise = jnp.finfo(value.dtype).eps * total(jax.tree.map(jnp.abs, terms))
    moved, size = (jnp.max(jnp.abs(ravel_pytree(v)[0])) for v in (subtract(point, params), point))
    gap = jnp.maximum(total(terms), noise)
    return Finding.of(g_value + value - h_value, gap, moved / jnp.maximum(size, 1))
