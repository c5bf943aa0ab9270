"""Backtracking (Armijo, 1966): halve the length of a step until it gains enough."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

# Newton's step on a quadratic achieves half of what it promises. A share far below that lets the
# full step pass near the answer, and still rules out steps that gain next to nothing.
_SUFFICIENT = 0.01


def armijo(achieved: Array, promised: Array, share: float = _SUFFICIENT) -> Array:
    """Whether a decrease is a `share` of what the linear model promised. NaN is not."""
    return achieved >= share * promised


class Step(NamedTuple):
    """The last length that was tried, whether it passed, and what the trial left behind."""

    length: Array
    accepted: Array
    outcome: Any


def backtrack(
    trial: Callable[[Array], tuple[Array, Any]], longest: Array, halvings: int, like: Any = None
) -> Step:
    """Try `longest`, half of that and so on, until `trial` accepts one or after so many `halvings`.

    `trial` maps a length to whether it passes, and an outcome shaped `like`. With an array of
    lengths, each entry is halved until it passes itself.
    """

    def attempt(carry: tuple[Step, Array]) -> tuple[Step, Array]:
        last, tries = carry
        length = jnp.where(last.accepted | (tries == 0), last.length, last.length / 2)
        return Step(length, *trial(length)), tries + 1

    def searching(carry: tuple[Step, Array]) -> Array:
        return ~jnp.all(carry[0].accepted) & (carry[1] <= halvings)

    untried = Step(longest, jnp.zeros(longest.shape, bool), like)
    return jax.lax.while_loop(searching, attempt, (untried, jnp.int32(0)))[0]
