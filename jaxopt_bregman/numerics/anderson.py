"""Anderson's extrapolation of a fixed-point iteration z ← G(z) (Anderson, 1965).

The next trial is the combination of recent images G(z) whose residuals G(z) − z cancel best. On a
linear map it is GMRES.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from .algebra import dot
from .cholesky import cholesky_solver


class AndersonAcceleration(NamedTuple):
    """Its memory: the last few changes of the image and of the residual, in a ring."""

    images: Array
    residuals: Array
    gram: Array
    seen: Array
    capacity: Array

    @classmethod
    def empty(
        cls, memory: int, like: Array, capacity: Array | None = None
    ) -> "AndersonAcceleration":
        """Room for `memory` changes of vectors like the given one, of which `capacity` is used."""
        rows = jnp.zeros((memory, len(like)), like.dtype)
        used = jnp.int32(memory) if capacity is None else jnp.clip(capacity, 1, memory)
        return cls(rows, rows, jnp.zeros((memory, memory), like.dtype), jnp.int32(0), used)

    def push(self, image: Array, residual: Array) -> "AndersonAcceleration":
        """Remember one more pair of changes, in place of the oldest."""
        slot = jax.lax.rem(self.seen, self.capacity)
        images, residuals = (
            jax.lax.dynamic_update_index_in_dim(rows, row, slot, 0, allow_negative_indices=False)
            for rows, row in ((self.images, image), (self.residuals, residual))
        )
        products, new = dot(residuals, residual), jnp.arange(len(images), dtype=slot.dtype) == slot
        gram = jnp.where(new[:, None], products[None], self.gram)
        gram = jnp.where(new[None], products[:, None], gram)
        return AndersonAcceleration(images, residuals, gram, self.seen + 1, self.capacity)

    def forget(self, condition: Array) -> "AndersonAcceleration":
        """Start afresh, if `condition`."""
        return self._replace(seen=jnp.where(condition, 0, self.seen))

    def extrapolation(self, residual: Array) -> Array:
        """What to add to the latest image, whose residual is given."""
        slots = jnp.arange(len(self.gram), dtype=self.seen.dtype)
        known = slots < jnp.minimum(self.seen, self.capacity)
        damping = float(jnp.finfo(residual.dtype).eps) ** 0.75
        weights = cholesky_solver(self.gram, known, damping)(dot(self.residuals, residual))
        return -dot(weights, self.images)
