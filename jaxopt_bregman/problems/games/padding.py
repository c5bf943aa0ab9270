"""A concrete game as a plain call solves it: grown to a standard shape, with its units worked out.

The units are taken from the caller's own payoffs, so that the extra actions do not show in them.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.padding import Padding, grown
from ...core.solver import Solver
from ...numerics.algebra import ratio
from ...numerics.dense_shapes import dense_shape, repeated
from ...numerics.matrices.queries import Matrix, is_plain, may_copy
from ...solvers.pdhg import PDHG
from ...solvers.pdhg.saddle import Saddle
from .game import Pair, ZeroSumGame, gap_scale
from .padded_game import PaddedGame
from .params import GameParams
from .problem import MatrixGame
from .saddle import Climate, GameSaddle
from .solvers.path_following import PathFollowing
from .units import known_difference, known_level

# Both strategies are held at the length of the longer. That costs little if the longer is at most
# the first number, or if the shorter is at least the second and products take most of the time.
_SHORT, _WIDE = 512, 64


class _Units(NamedTuple):
    level: Array | None  # None if it stays in the payoffs.
    difference: Array
    counts: Array


class _KnownGame(MatrixGame):
    """`units` are None for sparse payoffs, and the `climate` is None unless PDHG is to run."""

    units: _Units | None
    climate: Climate | None = eqx.field(static=True)
    is_padded: bool = eqx.field(static=True)

    def __init__(
        self, payoff: Matrix, temperature: Any, units: Any, climate: Climate | None, is_padded: bool
    ) -> None:
        super().__init__(payoff, temperature=temperature)
        self.units, self.climate, self.is_padded = units, climate, is_padded

    def game(self) -> ZeroSumGame:
        if self.units is None:
            return super().game()
        level, difference, counts = self.units
        temperatures = Pair(*jnp.broadcast_to(self.temperature, (2,)))
        scale = gap_scale(difference, temperatures, Pair(*jnp.log(counts)))
        if level is None:
            fields = self.payoff, temperatures, jnp.zeros_like(scale), scale
        else:
            fields = self.payoff - level, temperatures, level, scale
        return PaddedGame(*fields, counts) if self.is_padded else ZeroSumGame(*fields)

    def to_strategies(self, params: GameParams) -> Pair:
        game = self.game()
        positive = game.each(lambda p: jnp.maximum(p, 0), game.masked(Pair(*params[:2])))
        return game.apart(game.each(lambda p, u: ratio(p, jnp.sum(p), u), positive, game.uniform()))

    def saddle(self, euclidean: bool | None) -> Saddle:
        if self.climate is None:
            return super().saddle(euclidean)
        cold, heated = self.climate
        return GameSaddle(self.game(), cold if euclidean is None else euclidean, heated)


def padding(problem: MatrixGame, solver: Solver) -> Padding | None:
    """For the two default solvers. A game that is not to grow is still told what is known of it."""
    if type(solver) not in (PathFollowing, PDHG):
        return None
    payoff, temperature = problem.payoff, problem.temperature
    with np.errstate(all="ignore"):  # Invalid payoffs are reported by the run.
        climate = Climate.of(payoff, temperature) if isinstance(solver, PDHG) else None
        units = _units(payoff) if is_plain(payoff) else None
    rows, columns = payoff.shape
    lopsided = max(rows, columns) > _SHORT and min(rows, columns) < _WIDE
    is_padded = units is not None and not lopsided
    if is_padded:
        payoff = repeated(payoff, dense_shape(payoff.shape) or payoff.shape)

    def grow(params: GameParams) -> GameParams:
        never = np.finfo(problem.dtype).min
        parts = zip(params, 2 * payoff.shape, (0, 0, never, never), strict=True)
        return GameParams(*(jax.device_put(grown(x, (n,), fill)) for x, n, fill in parts))

    def crop(params: GameParams) -> GameParams:
        return GameParams(*(x[..., :n] for x, n in zip(params, 2 * (rows, columns), strict=True)))

    def grow_grid(name: str, grid: Array) -> Array | None:
        return grid if name == "temperature" and climate is None else None

    known = _KnownGame(payoff, temperature, units, climate, is_padded)
    return Padding(known, grow, crop, grow_grid)


def _units(payoff: Array) -> _Units:
    numbers = np.asarray(payoff)
    level = known_level(numbers) if may_copy(payoff) else None
    difference = known_difference(numbers - level if level else numbers)
    parts = level, difference, numbers.shape
    return _Units(
        *(None if x is None else jax.device_put(np.array(x, payoff.dtype)) for x in parts)
    )
