"""A `BoxBall` in a few dimensions, where trying every kink compiles sooner than a search."""

import jax
import jax.numpy as jnp
from jax import Array

from ....convex.box_ball import BoxBall
from ....numerics.algebra import Real, ratio

SHORT = 32  # The work is quadratic in the dimension.


class ShortBoxBall(BoxBall):
    """‖clip(θ·v)‖² is linear in θ² between the kinks at which an entry meets one of its bounds."""

    def _stretch(self, v: Array, most: Real, skip: Array) -> Array:
        box = jax.tree.map(lambda bound: jnp.broadcast_to(bound, v.shape), self.box)
        kinks = jax.lax.stop_gradient(jnp.concatenate([box.lower / v, box.upper / v]))
        kinks = jnp.where((kinks > 0) & (kinks < most), kinks, most)
        within = (
            jnp.sum(jax.vmap(box.prox)(kinks[:, None] * v[None]) ** 2, axis=1) <= self.radius**2
        )
        low = jnp.max(jnp.where(within, kinks, 0))
        high = jnp.min(jnp.where(kinks > low, kinks, most))

        x = box.prox((low + high) / 2 * v)
        free = (x > box.lower) & (x < box.upper)
        room = self.radius**2 - jnp.sum(jnp.where(free, 0, x * x))
        slope = jnp.sum(jnp.where(free, v * v, 0))
        return jnp.where(room > 0, jnp.clip(jnp.sqrt(ratio(room, slope, jnp.inf)), low, high), low)
