"""Zero-sum matrix games with entropy (Langlois, 2022, section 3.4)."""

import operator
from collections.abc import Collection, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from ...core.arrays import as_float, as_shaped
from ...core.certificate import Finding
from ...core.checks import Check, non_negative
from ...core.compilation import compiled
from ...core.grids import falling_factors
from ...core.padding import Padding, is_on_one_device, may_pad, recast
from ...core.problem import Face, Problem
from ...core.relay import Relay
from ...core.solver import Solver
from ...numerics.algebra import ratio
from ...numerics.matrices.queries import Matrix, as_matrix, finite_entries, is_plain
from ...numerics.tuning import tuning
from ...solvers.pdhg import PDHG
from ...solvers.pdhg.saddle import Saddle
from .certificate import examine
from .face import GameFace
from .game import Both, Pair, ZeroSumGame, gap_scale
from .padded_game import PaddedGame
from .padding import Units, known_of, padding
from .params import GameParams, with_logarithms
from .saddle import Climate, GameSaddle
from .solvers.path_following import PathFollowing
from .units import known_half_range


class MatrixGame(Problem):
    """max over row, min over column of row·payoff·column + T·H(row) − T·H(column).

    H is the Shannon entropy. At T = 0 the solution is a Nash equilibrium, and the gap is its
    exploitability. At T > 0 it is the logit quantal response equilibrium with precision 1/T.

    Args:
        payoff: What the column player pays the row player, dense or sparse. Its precision is that
            of the solve.
        temperature: T >= 0, or a pair: the row player's, then the column player's.
    """

    payoff: Matrix
    temperature: Float[Array, ""] | Float[Array, " 2"]

    def __init__(self, payoff: Any, *, temperature: Any = 0.0) -> None:
        self.payoff = as_matrix("payoff", payoff)
        if self.payoff.ndim != 2 or self.payoff.size == 0:
            raise ValueError(
                f"payoff must be a non-empty matrix, but has shape {self.payoff.shape}. "
                "For a batch of games, use jax.vmap."
            )
        self.temperature = as_float("temperature", temperature, self.dtype)
        if self.temperature.shape not in ((), (2,)):
            raise ValueError(
                "temperature must be a number or a pair (row, column), but has shape "
                f"{self.temperature.shape}. For several temperatures, use path or jax.vmap."
            )

    def temperature_grid(self, num: int = 50) -> Array:
        """`num` temperatures from 10 down to 0.001 times half the spread of the payoffs."""
        known = may_pad(self) and type(self) is MatrixGame
        scale = known_half_range(self.payoff) if known else self.game().half_range()
        return _temperatures(as_float("payoff", scale, self.dtype), operator.index(num))

    @property
    def dtype(self) -> jnp.dtype:
        return self.payoff.dtype

    def default_solver(self) -> Solver:
        limits, fewer = tuning(self), min(self.payoff.shape)
        if fewer <= limits.few_actions and self.payoff.size <= limits.few_payoffs:
            return PathFollowing()
        first_order = PDHG(euclidean=None, check_every=limits.steps_per_certificate)
        if not is_plain(self.payoff) or self.payoff.size > limits.most_payoffs:
            return first_order
        # A power of two lets similar sizes share a program.
        steps = max(int(limits.steps_per_action * 2 ** fewer.bit_length()), limits.least_steps)
        return Relay(first_order, PathFollowing(), after=steps)

    def padding(self, solver: Solver) -> Padding | None:
        """With actions that nobody may play, and with what the data settle in advance."""
        return padding(self, solver, _KnownGame) if type(self) is MatrixGame else None

    def prepared(self, varying: Collection[str] = ()) -> "MatrixGame":
        """A game that stays on its device is not padded, but its data still settle as much."""
        if type(self) is not MatrixGame or varying or may_pad(self) or not is_on_one_device(self):
            return self
        units, climate = known_of(self, for_pdhg=True)
        return recast(self, _KnownGame, {"units": units, "climate": climate, "is_padded": False})

    def warmth(self) -> float | None:
        """The lower temperature over half the spread of the payoffs, if both are concrete."""
        if not is_on_one_device(self):
            return None
        return float(np.min(np.asarray(self.temperature))) / (known_half_range(self.payoff) or 1)

    def default_path(self) -> Mapping[str, Array]:
        return {"temperature": self.temperature_grid()}

    def checks(self) -> list[Check]:
        return [non_negative("temperature", self.temperature)]

    def deferred_checks(self) -> list[Check]:
        return [finite_entries("payoff", self.payoff)]

    def as_params(self, params: Any) -> GameParams:
        if not isinstance(params, tuple | list) or len(params) not in (2, 4):
            raise ValueError("params of a MatrixGame must be a Solution or a pair (row, column).")
        arrays = [
            as_shaped(name, x, (n,), self.dtype, "one entry per action")
            for name, x, n in zip(GameParams._fields, params, 2 * self.payoff.shape, strict=False)
        ]
        return _completed(*arrays)

    def examine(self, params: GameParams) -> Finding:
        game, strategies = self.game(), self.to_strategies(params)
        finding = examine(game, strategies, game.costs(strategies))
        violations = [jnp.maximum(jnp.abs(jnp.sum(p) - 1), -jnp.min(p)) for p in params[:2]]
        return finding.violating(jnp.maximum(*violations))

    def least_scale(self) -> float:
        return 0.0

    def face(self, params: GameParams) -> Face:
        return GameFace.at(self.game(), params)

    def game(self) -> ZeroSumGame:
        """The payoff with one temperature per player."""
        return ZeroSumGame.of(self.payoff, Pair(*jnp.broadcast_to(self.temperature, (2,))))

    def to_strategies(self, params: GameParams) -> Pair:
        """The two strategies, without negative entries and scaled to sum to one."""
        positive = Pair(jnp.maximum(params.row, 0), jnp.maximum(params.column, 0))
        return jax.tree.map(lambda p: ratio(p, jnp.sum(p), 1 / len(p)), positive)

    def from_strategies(self, strategies: Both, costs: Both) -> GameParams:
        """The `params` of two strategies, whose actions have the given costs."""
        return with_logarithms(self.game(), strategies, costs)

    def saddle(self, euclidean: bool | None) -> Saddle:
        """The problem in the form that PDHG takes."""
        return GameSaddle(self.game(), euclidean)


class _KnownGame(MatrixGame):
    """`units` are None for sparse payoffs, and the `climate` is None unless PDHG is to run."""

    units: Units | None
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


@compiled
def _temperatures(scale: Array, num: int) -> Array:
    scale = jnp.where(jnp.isfinite(scale) & (scale > 0), scale, 1)
    return 10 * scale * falling_factors(num, 1e-4, scale.dtype)


@compiled
def _completed(row: Array, column: Array, *logarithms: Array) -> GameParams:
    """The `params` of two strategies, with or without their logarithms."""
    info, logs = jnp.finfo(row.dtype), []
    for p, given in zip((row, column), logarithms or [jnp.asarray(info.min)] * 2, strict=True):
        # Given logarithms count only where the probability itself has underflowed.
        underflowed = jnp.clip(given, info.min, jnp.log(info.tiny))
        logs.append(jnp.where(p > 0, jnp.log(jnp.maximum(p, info.tiny)), underflowed))
    return GameParams(row, column, *logs)
