"""A game with extra actions that nobody may play.

Their payoffs repeat those of the last real action, so they do not change the range. Both players'
vectors are held as the two rows of one array, so that each operation on them is compiled once.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from .game import Both, Pair, ZeroSumGame


class PaddedGame(ZeroSumGame):
    """The first `counts` actions of each player are real."""

    counts: Array

    @property
    def sizes(self) -> Pair:
        return Pair(*self.counts)

    @property
    def playable(self) -> Both:
        places = jnp.arange(max(self.payoff.shape), dtype=jnp.int32)
        return places[None] < self.counts.astype(jnp.int32)[:, None]

    def masked(self, x: Both, fill: float = 0.0) -> Both:
        return jnp.where(self.playable, self.joined(x), fill)

    def uniform(self) -> Both:
        return self.masked(1 / self.counts[:, None])

    def each(self, function: Callable[..., Array], *parts: Both) -> Both:
        return jax.vmap(function)(*map(self.joined, parts))

    def joined(self, x: Both) -> Both:
        if not isinstance(x, Pair):
            return x
        longest = max(own.size for own in x)
        return jnp.stack([jnp.pad(own, (0, longest - own.size)) if own.ndim else own for own in x])

    def apart(self, x: Both) -> Pair:
        return Pair(*(own[:n] for own, n in zip(x, self.payoff.shape, strict=True)))
