"""Sets of channels that a few coefficients describe."""

import jax
import jax.numpy as jnp
from jax import Array

from ....numerics.algebra import dot
from ..distributions import floor, row_sums, safe_log
from ..kkt.blocks import gram_solver
from ..kkt.system import Solve
from .adversary import Adversary, Response, coupled


class Affine(Adversary):
    """The channels base + Σ xₛ·directionsₛ.

    `drift` holds what rounding has left in the sums of the directions' rows. That multiple of the
    base is taken off each direction, without a copy of them.
    """

    base: Array
    directions: Array
    drift: Array

    @property
    def _flat(self) -> Array:
        return self.directions.reshape(len(self.directions), -1)

    def channel(self, x: Array) -> Array:
        moved = dot(x, self._flat).reshape(self.base.shape)
        channel = (1 - dot(x, self.drift))[:, None] * self.base + moved
        return jnp.where(channel < 0, 0, channel)

    def respond(self, p: Array, x: Array) -> Response:
        channel = self.channel(x)
        logs = safe_log(channel) - safe_log(dot(p, channel))[None]
        return Response(row_sums(channel * logs), self._along(p[:, None] * logs))

    def _along(self, gradient: Array) -> Array:
        """A gradient in the channel as one in x."""
        return dot(self._flat, gradient.ravel()) - dot(self.drift, row_sums(self.base * gradient))

    def solver(self, p: Array, x: Array, shift_p: Array, shift_x: Array) -> Solve:
        channel, eps = self.channel(x), jnp.finfo(p.dtype).eps
        output = dot(p, channel)
        logs, unit = safe_log(channel) - safe_log(output)[None], jax.lax.rsqrt(output + floor(p))
        factor, moves = channel * unit[None], dot(p, self.directions) * unit[None]
        cross = row_sums(self.directions * logs[None]) - dot(moves, factor.T)
        weights = (p[:, None] / (channel + floor(p))).reshape(1, -1)
        own = dot(self._flat * weights, self._flat.T)
        # The difference is positive semidefinite, but only up to the rounding of its terms.
        bend = own - dot(moves, moves.T) + jnp.diag(shift_x + 8 * eps * jnp.diagonal(own))
        return coupled(gram_solver(shift_p, factor), cross, bend)


class Compound(Adversary):
    """A list of channels. x weighs their informations, and does not mix the channels themselves."""

    members: Array
    entropies: Array

    def _divergences(self, p: Array) -> Array:
        return -jax.vmap(dot)(self.members, safe_log(dot(p, self.members))) - self.entropies

    def respond(self, p: Array, x: Array) -> Response:
        divergences = self._divergences(p)
        return Response(dot(x, divergences), dot(divergences, p))

    def solver(self, p: Array, x: Array, shift_p: Array, shift_x: Array) -> Solve:
        units = jnp.sqrt(x[:, None] / (dot(p, self.members) + floor(p)))
        factor = jnp.moveaxis(self.members * units[:, None], 0, 1).reshape(len(p), -1)
        return coupled(gram_solver(shift_p, factor), self._divergences(p), jnp.diag(shift_x))

    def channel(self, x: Array) -> Array:
        return self.members[jnp.argmax(x)]
