"""Anderson's extrapolation of a fixed-point iteration z ← G(z) (Anderson, 1965).

The next trial is the combination of recent images G(z) whose residuals G(z) − z cancel best. On a
linear map it is GMRES.
"""

from typing import NamedTuple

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

    @classmethod
    def empty(cls, memory: int, like: Array) -> "AndersonAcceleration":
        """Room for `memory` changes of vectors like the given one."""
        rows = jnp.zeros((memory, len(like)), like.dtype)
        return cls(rows, rows, jnp.zeros((memory, memory), like.dtype), jnp.int32(0))

    def push(self, image: Array, residual: Array) -> "AndersonAcceleration":
        """Remember one more pair of changes, in place of the oldest."""
        slot = self.seen % len(self.gram)
        residuals = self.residuals.at[slot].set(residual)
        products = dot(residuals, residual)
        gram = self.gram.at[slot].set(products).at[:, slot].set(products)
        return AndersonAcceleration(self.images.at[slot].set(image), residuals, gram, self.seen + 1)

    def forget(self, condition: Array) -> "AndersonAcceleration":
        """Start afresh, if `condition`."""
        return self._replace(seen=jnp.where(condition, 0, self.seen))

    def extrapolation(self, residual: Array) -> Array:
        """What to add to the latest image, whose residual is given."""
        known = jnp.arange(len(self.gram), dtype=self.seen.dtype) < self.seen
        damping = float(jnp.finfo(residual.dtype).eps) ** 0.75
        weights = cholesky_solver(self.gram, known, damping)(dot(self.residuals, residual))
        return -dot(weights, self.images)
