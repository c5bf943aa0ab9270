"""Learn the hidden payoffs of a game from how it was played under known side payments."""

import argparse

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxopt_bregman as jb

ACTIONS, GAMES, ROUNDS, TEMPERATURE = 4, 64, 200, 0.5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=200)
    steps = parser.parse_args().steps

    rng = np.random.default_rng(0)
    hidden, payments = rng.normal(size=(ACTIONS,) * 2), rng.normal(size=(GAMES, ACTIONS, ACTIONS))
    play = jax.vmap(jb.layers.Equilibrium(hidden, TEMPERATURE))(payments)
    odds = np.array([play.row, play.column], float)
    rows, columns = rng.multinomial(ROUNDS, odds / odds.sum(axis=2, keepdims=True)) / ROUNDS

    def surprise(layer: jb.layers.Equilibrium) -> jax.Array:
        play = jax.vmap(layer)(payments)
        return -jnp.sum(rows * play.log_row + columns * play.log_column) / GAMES

    layer, optimiser = jb.layers.Equilibrium(np.zeros_like(hidden), TEMPERATURE), optax.adam(0.05)

    @jax.jit
    def update(layer: jb.layers.Equilibrium, state: optax.OptState) -> tuple:
        loss, gradient = jax.value_and_grad(surprise)(layer)
        change, state = optimiser.update(gradient, state)
        return eqx.apply_updates(layer, change), state, loss

    state, losses = optimiser.init(layer), []
    for _ in range(steps):
        layer, state, loss = update(layer, state)
        losses.append(loss)
    print(f"loss: {losses[0]:.4f} -> {losses[-1]:.4f}")
    # A constant added to all payoffs does not show in play.
    print(f"RMS error of the payoffs: {np.std(hidden):.3f} -> {np.std(layer.payoff - hidden):.3f}")


if __name__ == "__main__":
    main()
