"""The yardstick of a gap is |value|, unless rounding leaves no relative accuracy to be had."""

import jax.numpy as jnp
from jax import Array

from ...core.certificate import resolvable

_ROUNDINGS = 100  # A proof may cost this many roundings of the value.
_WIDEST = 10  # A value that is plainly not zero is judged on at most this multiple of itself.


def scale_of(
    value: Array,
    rounding: Array,
    limit: Array | float = jnp.inf,
    widest: float = _WIDEST,
    negligible: Array | float = jnp.inf,
) -> Array:
    """The yardstick for a value with this much rounding, which never raises it beyond `limit`.

    Nearly parallel columns make the rounding large. So unless the value is `negligible`, and zero
    to the default tol, it gets no more room than that tol needs.
    """
    tol, size = 1e-6 if value.dtype == jnp.float64 else 1e-4, jnp.abs(value)
    floor = jnp.minimum(resolvable(rounding), limit)
    needed = jnp.minimum(floor, jnp.minimum(_ROUNDINGS * rounding / tol, widest * size))
    return jnp.fmax(size, jnp.where(size <= jnp.fmin(tol * floor, negligible), floor, needed))
