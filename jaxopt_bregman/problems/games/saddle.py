"""A game as a saddle problem, for PDHG: x is the column player and y the row player."""

from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ...convex.function import ConvexFunction
from ...convex.sets import NegativeEntropy
from ...convex.transforms import InEuclidean, InEuclideanIf
from ...core.certificate import Finding
from ...core.control_flow import select, when
from ...numerics.matrices import queries
from ...numerics.operators import LinearOperator, MatrixOperator
from ...solvers.pdhg.saddle import Saddle
from .certificate import examine
from .game import Pair, ZeroSumGame
from .params import GameParams, with_logarithms

# Below this temperature, relative to the payoffs, Euclidean steps are the faster: the entropy makes
# it slow to take an action out of the support, or to bring one back.
_COLD = 2e-4


class GameSaddle(Saddle):
    """Iteration (3.31) of Langlois (2022), or its Euclidean counterpart.

    With `euclidean=None` the temperatures decide.
    """

    game: ZeroSumGame
    euclidean: bool | None = eqx.field(static=True)

    reuses_products: ClassVar[bool] = True

    @property
    def primal(self) -> ConvexFunction:
        return self._side(self.game.temperatures.column)

    @property
    def dual(self) -> ConvexFunction:
        return self._side(self.game.temperatures.row)

    @property
    def operator(self) -> LinearOperator:
        return MatrixOperator(self.game.payoff)

    def norm(self) -> Array:
        def spectral() -> Array:
            return _Centred(self.game.payoff).norm(2, 2)

        if self.euclidean is None:
            return when(self._cold, spectral, self.game.half_range())
        return spectral() if self.euclidean else self.game.half_range()

    def start(self, params: GameParams | None) -> tuple[Array, Array]:
        payoff = self.game.payoff
        if params is None:
            row, column = (jnp.full(n, -jnp.log(n), payoff.dtype) for n in payoff.shape)
        else:
            row, column = map(_revived, params[2:], self.game.temperatures)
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

    def _side(self, temperature: Array) -> ConvexFunction:
        entropy = NegativeEntropy(temperature)
        if self.euclidean is None:
            return InEuclideanIf(entropy, self._cold)
        return InEuclidean(entropy) if self.euclidean else entropy

    @property
    def _cold(self) -> Array:
        # Every step asks, so plain payoffs are judged by one row and one column.
        payoff = self.game.payoff
        if queries.is_plain(payoff):
            spread = jnp.maximum(jnp.ptp(payoff[len(payoff) // 2]), jnp.ptp(payoff[:, 0]))
        else:
            spread = 2 * self.game.half_range()
        return jnp.minimum(*self.game.temperatures) <= _COLD * spread


class _Centred(MatrixOperator):
    """The matrix on vectors that sum to zero, as differences of strategies do."""

    def apply(self, x: Array) -> Array:
        y = super().apply(x - jnp.mean(x))
        return y - jnp.mean(y)

    def adjoint(self, y: Array) -> Array:
        x = super().adjoint(y - jnp.mean(y))
        return x - jnp.mean(x)


def _revived(logarithms: Array, temperature: Array) -> Array:
    """An action without probability could never gain any, so it starts with a trace."""
    info = jnp.finfo(logarithms.dtype)
    trace = 0.75 * jnp.log(info.eps) - jnp.log(jnp.asarray(len(logarithms), logarithms.dtype))
    dead = (logarithms <= info.min) | ((temperature == 0) & (logarithms < trace))
    return jnp.where(dead, trace, logarithms)
