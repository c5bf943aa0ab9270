"""The parts of a restoration under total variation, as its certificate and its solver see them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...convex.priors.grid import Differences, EdgeNorm, Edges
from ...numerics.operators import LinearOperator
from .noise import Noise

_NEAR = 0.01  # A pixel is near a bound within this share of the range of all pixels.


class Scene(NamedTuple):
    """min φ(A·u) + h(D·u) within the `bounds`. A keeps any channels apart."""

    noise: Noise
    operator: LinearOperator
    norm: EdgeNorm
    differences: Differences
    bounds: tuple[Array, Array] | None
    has_channels: bool

    def clipped(self, u: Array) -> Array:
        """The nearest image within the bounds."""
        return u if self.bounds is None else jnp.clip(u, *self.bounds)

    def projected(self, p: Array, q: Edges) -> tuple[Array, Edges]:
        """The nearest slopes that φ and h can have."""
        ceiling = self.noise.ceiling
        return p if ceiling is None else jnp.minimum(p, ceiling), self.norm.project(q)

    def held(self, u: Array, r: Array) -> Array | None:
        """The part of a force r that the bounds near u can exert."""
        if self.bounds is None:
            return None
        room = jnp.where(r > 0, self.bounds[1] - u, u - self.bounds[0])
        return jnp.where(room <= _NEAR * (jnp.max(u) - jnp.min(u)), r, 0)

    def bound_slack(self, u: Array, r: Array) -> Array:
        """The largest ⟨r, v − u⟩ for a v within the bounds."""
        assert self.bounds is not None
        return jnp.sum(
            r * (jnp.where(r > 0, self.bounds[1], jnp.where(r < 0, self.bounds[0], u)) - u)
        )
