"""The PU and OMWU methods of Cen, Wei and Chi (2021), compiled, with the rates of the thesis.

Both move each player's logits to (1 − ηT)·logits + η·payoffs twice per step: once to predict the
opponent, and once against that prediction. PU predicts from the current strategies, for four
products a step. OMWU reuses the last prediction, for two.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array


class State(NamedTuple):
    """The logits of both players, and the payoffs against the last prediction."""

    logits: tuple[Array, Array]
    payoffs: tuple[Array, Array]

    @classmethod
    def start(cls, payoff: Array) -> "State":
        """Uniform strategies."""
        logits = jnp.zeros(payoff.shape[0]), jnp.zeros(payoff.shape[1])
        return cls(logits, _payoffs(payoff, logits))

    def strategies(self) -> tuple[Array, Array]:
        """The row and the column strategy."""
        return jax.nn.softmax(self.logits[0]), jax.nn.softmax(self.logits[1])


def _payoffs(payoff: Array, logits: tuple[Array, Array]) -> tuple[Array, Array]:
    return payoff @ jax.nn.softmax(logits[1]), -(jax.nn.softmax(logits[0]) @ payoff)


def _step(payoff: Array, temperature: float, rate: Array, state: State) -> State:
    def update(payoffs: tuple[Array, Array]) -> tuple[Array, Array]:
        decay = 1 - rate * temperature
        return jax.tree.map(lambda u, gain: decay * u + rate * gain, state.logits, payoffs)

    payoffs = _payoffs(payoff, update(state.payoffs))
    return State(update(payoffs), payoffs)


@jax.jit
def predictive_update(payoff: Array, temperature: float, state: State, steps: int) -> State:
    """Take `steps` steps of PU."""
    rate = 1 / (2 + jnp.max(jnp.abs(payoff)))

    def step(_: Array, state: State) -> State:
        return _step(payoff, temperature, rate, State(state.logits, _payoffs(payoff, state.logits)))

    return jax.lax.fori_loop(0, steps, step, state)


@jax.jit
def optimistic_update(payoff: Array, temperature: float, state: State, steps: int) -> State:
    """Take `steps` steps of OMWU."""
    norm = jnp.max(jnp.abs(payoff))
    rate = jnp.minimum(1 / (2 + 2 * norm), 1 / (4 * norm))
    return jax.lax.fori_loop(0, steps, lambda _, s: _step(payoff, temperature, rate, s), state)


METHODS: dict[str, tuple[Callable[..., State], int]] = {
    "PU": (predictive_update, 4),
    "OMWU": (optimistic_update, 2),
}
"""Each method, with its products per step."""
