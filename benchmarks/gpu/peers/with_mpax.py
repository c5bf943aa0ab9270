"""A Nash equilibrium as a linear programme in MPAX."""

from typing import Any, NamedTuple

import jax
import mpax
from jax import Array

import jaxopt_bregman as jb

from ...games.programme import programme_of, strategies_by
from .search import Method

_KIND = mpax.r2HPDHG  # At the full size, raPDHG takes over twice the steps.
_ROUND = _KIND.termination_evaluation_frequency
_OPENING = 10  # Steps before the first round.
_NEVER = 1e-12  # A tolerance that float32 does not meet.


class _State(NamedTuple):
    steps: int
    strategies: tuple[Array, Array]


def nash(problem: jb.MatrixGame) -> Method:
    """MPAX cannot resume a run, so each call starts anew. Its restarts need its periodic tests."""

    @jax.jit
    def solve(programme: Any, steps: Any) -> tuple[Array, Array]:
        limit = _OPENING + steps - _ROUND  # It takes another round after seeing its limit.
        solver = _KIND(eps_abs=_NEVER, eps_rel=_NEVER, iteration_limit=limit)
        return strategies_by(solver, programme)

    # In one program with the solver, XLA would spend minutes folding a constant matrix of zeros.
    build, payoff = jax.jit(programme_of), jax.device_put(problem.payoff)

    def advance(state: _State | None, steps: int) -> _State:
        steps += state.steps if state else 0
        return _State(steps, jax.block_until_ready(solve(build(payoff), steps)))

    return Method(advance, lambda state: state.strategies, _ROUND)
