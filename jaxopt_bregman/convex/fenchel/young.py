"""The Fenchel–Young inequality f(x) + f*(s) >= ⟨s, x⟩, as a test of a user's function."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ..function import ConvexFunction

_HIDDEN = 64  # Roundings per entry that a function may lose inside, as log(cosh(x)) does near zero.


def shortfall(
    f: ConvexFunction, value: Array, conjugate: Array, products: Array
) -> tuple[Array, Array]:
    """By how much the inequality fails, and whether no rounding could explain that.

    `products` are the entries of s·x. What cancels inside f cannot be seen, so it is taken to be as
    large as one or as any of f's parameters. That can only make the test more lenient.
    """
    eps, hidden = float(jnp.finfo(value.dtype).eps), jnp.ones_like(value)
    for leaf in filter(eqx.is_inexact_array, jax.tree.leaves(f)):
        largest = jnp.max(jnp.where(jnp.isfinite(leaf), jnp.abs(leaf), 0), initial=0)
        hidden = jnp.maximum(hidden, largest.astype(value.dtype))
    terms = jnp.abs(value) + jnp.abs(conjugate) + jnp.sum(jnp.abs(products))
    missing = jnp.sum(products) - value - conjugate
    missing = jnp.where(jnp.isfinite(missing), missing, 0)
    clear = missing > eps**0.25 * terms + _HIDDEN * eps * products.size * hidden
    return jnp.maximum(missing - _HIDDEN * eps * terms, 0), clear
