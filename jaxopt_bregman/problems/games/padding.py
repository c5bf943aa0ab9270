"""A concrete game as a plain call solves it: grown to a standard shape, with its units worked out.

The units are taken from the caller's own payoffs, so that the extra actions do not show in them.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from ...core.devices import numpy_if_at_hand
from ...core.padding import Padding, grown, recast
from ...core.relay import leader
from ...core.solver import Solver
from ...numerics.dense_shapes import dense_shape, repeated
from ...numerics.matrices.queries import is_plain, may_copy
from ...solvers.pdhg import PDHG
from .params import GameParams
from .saddle import Climate
from .solvers.path_following import PathFollowing
from .units import known_difference, known_level

# Both strategies are held at the length of the longer. That costs little if the longer is at most
# the first number, or if the shorter is at least the second and products take most of the time.
_SHORT, _WIDE = 512, 64


class Units(NamedTuple):
    """What the caller's payoffs show. `counts` are those of the two players' actions."""

    level: Array | None  # None if it stays in the payoffs.
    difference: Array
    counts: Array


def padding(problem: Any, solver: Solver, kind: type) -> Padding | None:
    """For the two default solvers. A game that is not to grow is still told what is known of it."""
    solver = leader(solver)
    if type(solver) not in (PathFollowing, PDHG):
        return None
    payoff, (units, climate) = problem.payoff, known_of(problem, isinstance(solver, PDHG))
    rows, columns = payoff.shape
    lopsided = max(rows, columns) > _SHORT and min(rows, columns) < _WIDE
    is_padded = units is not None and not lopsided
    if is_padded:
        payoff = repeated(payoff, dense_shape(payoff.shape) or payoff.shape)

    def grow(params: GameParams) -> GameParams:
        never = np.finfo(problem.dtype).min
        parts = zip(params, 2 * payoff.shape, (0, 0, never, never), strict=True)
        return GameParams(*(grown(x, (n,), fill) for x, n, fill in parts))

    def crop(params: GameParams) -> GameParams:
        return GameParams(*(x[..., :n] for x, n in zip(params, 2 * (rows, columns), strict=True)))

    def grow_grid(name: str, grid: Array) -> Array | None:
        return grid if name == "temperature" and climate is None else None

    changes = {"payoff": payoff, "units": units, "climate": climate, "is_padded": is_padded}
    return Padding(recast(problem, kind, changes), grow, crop, grow_grid)


def known_of(problem: Any, for_pdhg: bool) -> tuple[Units | None, Climate | None]:
    """What the data of a concrete game settle before anything is compiled."""
    with np.errstate(all="ignore"):  # Invalid payoffs are reported by the run.
        climate = Climate.of(problem.payoff, problem.temperature) if for_pdhg else None
        return _units(problem.payoff) if is_plain(problem.payoff) else None, climate


def _units(payoff: Array) -> Units:
    numbers = numpy_if_at_hand(payoff)
    level = known_level(numbers) if may_copy(payoff) else None
    difference = known_difference(numbers - level if level else numbers)
    parts: Any = (
        x if x is None else np.array(x, payoff.dtype) for x in (level, difference, numbers.shape)
    )
    return Units(*parts)
