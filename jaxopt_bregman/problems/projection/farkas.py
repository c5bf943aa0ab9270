"""Proving that a projection has no feasible point (Farkas).

Add up the rows with the factors d, each at the bound that the sign of its factor picks. If that
asks for more than d·Ax can be anywhere in the box, d is a separating direction.
"""

import jax
import jax.numpy as jnp
from jax import Array

from ...core.control_flow import when
from ...numerics.algebra import dot, inner, ratio
from .model import Projection
from .newton import DualHessian

_NEGLIGIBLE = 64  # The proof may change the entries of A by this many roundings.
_FLAT = 1e-2  # Relative to the Hessian's diagonal.


def first_separating(
    model: Projection, candidates: Array, wanted: Array, scale: Array
) -> tuple[Array, Array]:
    """The first of the `wanted` candidates that separates, and whether there is one."""
    directions, proven = jax.lax.map(
        lambda pair: _separates(model, pair[0], pair[1], scale), (candidates, wanted)
    )
    return directions[jnp.argmax(proven)], jnp.any(proven)


def is_flat(curvature: DualHessian, candidates: Array) -> Array:
    """Whether the dual hardly bends along each, as it must in the end along one that separates."""
    assert curvature.gram is not None
    bend = jnp.sum(dot(candidates, curvature.gram) * candidates, axis=1)
    return bend <= _FLAT * dot(candidates**2, curvature.units)


def _separates(
    model: Projection, direction: Array, wanted: Array, scale: Array
) -> tuple[Array, Array]:
    """The direction, cleaned, and whether direction·Ax is too small for every x in the box."""
    # What is left of the Newton step in the blameless rows would spoil the cancellation.
    size = jnp.abs(direction) * jnp.where(scale > 0, scale, 1)
    usable = jnp.isfinite(model.bound(direction))
    usable &= size > jnp.finfo(size.dtype).eps ** 0.6 * jnp.max(size)
    direction = jnp.where(usable, ratio(direction, jnp.max(jnp.abs(direction))), 0)

    def test() -> Array:
        reach, change = model.reach(direction)
        margin = (model.rounding / 2 + 4 * change) * inner(jnp.abs(direction), scale)
        shortfall = inner(direction, model.bound(direction)) - reach
        return (change <= _NEGLIGIBLE * model.rounding) & (shortfall > margin)

    return direction, when(wanted & jnp.any(usable), test, jnp.bool_(False))
