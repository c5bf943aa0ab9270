"""A game without a temperature as a linear programme in MPAX."""

from typing import Any

import jax.numpy as jnp
import mpax
from jax import Array


def programme_of(payoff: Array) -> Any:
    """min v with payoff·column <= v, for a square game."""
    ones, zeros = jnp.ones(len(payoff), payoff.dtype), jnp.zeros(len(payoff), payoff.dtype)
    return mpax.create_lp(
        jnp.append(zeros, 1),
        jnp.append(ones, 0)[None],
        ones[:1],
        jnp.hstack([-payoff, ones[:, None]]),
        zeros,
        jnp.append(zeros, -jnp.inf),
        jnp.full(len(payoff) + 1, jnp.inf),
        use_sparse_matrix=False,
    )


def strategies_by(solver: Any, programme: Any) -> tuple[Array, Array]:
    """The row strategy, which is the multipliers, and the column strategy."""
    found = solver.optimize(programme)
    return found.dual_solution[1:], found.primal_solution[:-1]
