"""A game as a saddle problem, for PDHG: x is the column player and y the row player."""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...convex.function import ConvexFunction
from ...convex.sets import NegativeEntropy, Simplex
from ...convex.transforms import InEuclidean, InEuclideanIf
from ...core.certificate import Finding
from ...core.control_flow import select, when
from ...core.devices import summary_of
from ...numerics.algebra import Real, dot
from ...numerics.matrices import queries
from ...numerics.operators import LinearOperator, MatrixOperator
from ...solvers.pdhg.saddle import Saddle
from .certificate import examine
from .game import Pair, ZeroSumGame
from .params import GameParams, with_logarithms
from .units import known_half_range, line_spread

# Below this temperature, relative to the payoffs, Euclidean steps are the faster: the entropy makes
# it slow to take an action out of the support, or to bring one back.
_COLD = 2e-4


class Climate(NamedTuple):
    """What concrete temperatures settle before anything is compiled."""

    cold: bool
    heated: tuple[bool, bool]  # Whether the row player has a temperature, and the column player.

    @classmethod
    def of(cls, payoff: queries.Matrix, temperature: Array) -> "Climate":
        """For one temperature or two."""
        row, column = np.broadcast_to(np.asarray(temperature), 2).tolist()
        if queries.is_plain(payoff):
            spread = float(summary_of(line_spread, payoff))
        else:
            spread = 2 * known_half_range(payoff)
        return cls(min(row, column) <= _COLD * spread, (row != 0, column != 0))


class GameSaddle(Saddle):
    """Iteration (3.31) of Langlois (2022), or its Euclidean counterpart.

    With `euclidean=None` the temperatures decide. A player who is not `heated` has none.
    """

    game: ZeroSumGame
    euclidean: bool | None = eqx.field(static=True)
    heated: tuple[bool, bool] = eqx.field(static=True, default=(True, True))

    reuses_products: ClassVar[bool] = True

    @property
    def primal(self) -> ConvexFunction:
        return self._side(1)

    @property
    def dual(self) -> ConvexFunction:
        return self._side(0)

    @property
    def operator(self) -> LinearOperator:
        return MatrixOperator(self.game.payoff)

    @property
    def leader_is_curved(self) -> bool | None:
        return None if self.heated[0] else False

    def norm(self) -> Array:
        def spectral() -> Array:
            return _Centred(self.game).norm(2, 2)

        if self.euclidean is None:
            return when(self._cold, spectral, self.game.half_range())
        return spectral() if self.euclidean else self.game.half_range()

    def start(self, params: GameParams | None) -> tuple[Array, Array]:
        game, dtype = self.game, self.game.payoff.dtype
        logs = [jnp.log(jnp.asarray(n, dtype)) for n in game.sizes]
        if params is None:
            start = Pair(*(jnp.full(n, -x) for n, x in zip(game.payoff.shape, logs, strict=True)))
        else:
            start = Pair(*map(_revived, params[2:], game.temperatures, logs))
        row, column = game.apart(game.masked(start, -jnp.inf))
        flat = self._cold if self.euclidean is None else jnp.bool_(self.euclidean)
        return select(flat, (jnp.exp(column), jnp.exp(row)), (column, row))

    def params(self, x: Array, y: Array) -> GameParams:
        return with_logarithms(self.game, Pair(y, x), self.game.costs(Pair(y, x)))

    def examine(self, problem: Any, x: Array, y: Array, products: Any) -> tuple[Any, Finding]:
        # With a large constant in the payoffs, a step leaves the sums visibly off one.
        rows, columns = jnp.sum(y), jnp.sum(x)
        strategies = Pair(y / rows, x / columns)
        costs = Pair(-products[0] / columns, products[1] / rows)
        return with_logarithms(self.game, strategies, costs), examine(self.game, strategies, costs)

    def _side(self, player: int) -> ConvexFunction:
        game = self.game
        kind = NegativeEntropy if self.heated[player] else _Unheated
        entropy = kind(game.temperatures[player], _prior(game, player))
        if self.euclidean is None:
            return InEuclideanIf(entropy, self._cold)
        return InEuclidean(entropy) if self.euclidean else entropy

    @property
    def _cold(self) -> Array:
        # Every step asks, so plain payoffs are judged by one row and one column.
        game, plain = self.game, queries.is_plain(self.game.payoff)
        spread = line_spread(game.payoff) if plain else 2 * game.half_range()
        return jnp.minimum(*self.game.temperatures) <= _COLD * spread


class _Unheated(NegativeEntropy):
    """At a temperature of zero, where the prox is a projection and needs no search for a root."""

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        return Simplex().prox(self._allowed(x, -jnp.inf))


class _Centred(LinearOperator):
    """The payoffs on vectors that sum to zero, as differences of strategies do."""

    game: ZeroSumGame

    def apply(self, x: Array) -> Array:
        return self._centred(dot(self.game.payoff, self._centred(x, 1)), 0)

    def adjoint(self, y: Array) -> Array:
        return self._centred(dot(self._centred(y, 0), self.game.payoff), 1)

    def input_zeros(self) -> Array:
        return MatrixOperator(self.game.payoff).input_zeros()

    def _centred(self, x: Array, player: int) -> Array:
        prior = _prior(self.game, player)
        return prior * (x - jnp.sum(prior * x) / self.game.sizes[player])


def _prior(game: ZeroSumGame, player: int) -> Real:
    """One for each action, and zero for entries that stand for none."""
    playable = game.playable
    return 1.0 if playable is None else game.apart(playable)[player].astype(game.payoff.dtype)


def _revived(logarithms: Array, temperature: Array, log_size: Array) -> Array:
    """An action without probability could never gain any, so it starts with a trace."""
    info = jnp.finfo(logarithms.dtype)
    trace = 0.75 * jnp.log(info.eps) - log_size
    dead = (logarithms <= info.min) | ((temperature == 0) & (logarithms < trace))
    return jnp.where(dead, trace, logarithms)
