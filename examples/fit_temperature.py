"""How noisy are two players? Fit the temperature of a game to counts of their simulated actions."""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from matplotlib.figure import Figure

import jaxopt_bregman as jb

# Rock, paper, scissors, in which the row player's rock wins three times as much.
PAYOFF = np.array([[0.0, -1, 3], [1, 0, -1], [-1, 1, 0]])
ACTIONS, TRUE_TEMPERATURE, ROUNDS = ("rock", "paper", "scissors"), 0.5, 20_000


def equilibrium(temperature: jax.Array | float) -> jb.GameParams:
    return jb.solve(jb.MatrixGame(PAYOFF, temperature=temperature), tol=1e-10).params


def fit(shares: np.ndarray) -> jax.Array:
    """Maximise the likelihood of each player's shares of the actions."""
    optimiser = optax.adam(0.1)

    def loss(log_temperature: jax.Array) -> jax.Array:
        play = equilibrium(jnp.exp(log_temperature))
        return -(shares[0] @ play.log_row + shares[1] @ play.log_column)

    @jax.jit
    def update(x: jax.Array, state: optax.OptState) -> tuple[jax.Array, optax.OptState]:
        change, state = optimiser.update(jax.grad(loss)(x), state)
        return x + change, state

    x = jnp.log(np.float64(3))
    state = optimiser.init(x)
    for _ in range(300):
        x, state = update(x, state)
    return jnp.exp(x)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"))
    out = parser.parse_args().out
    jax.config.update("jax_enable_x64", True)

    rng, truth = np.random.default_rng(0), equilibrium(TRUE_TEMPERATURE)
    shares = np.array([rng.multinomial(ROUNDS, p) for p in (truth.row, truth.column)]) / ROUNDS
    fitted = float(fit(shares))
    print(f"fitted temperature: {fitted:.3f} (true: {TRUE_TEMPERATURE})")

    temperatures = np.geomspace(30, 0.01, 80)
    branch = jb.path(jb.MatrixGame(PAYOFF), over={"temperature": temperatures}).params
    figure = Figure(figsize=(9, 3.5), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, player, seen in zip(panels, ("row", "column"), shares, strict=True):
        axes.semilogx(temperatures, getattr(branch, player), label=ACTIONS)
        axes.plot([fitted] * len(seen), seen, "ko", label="observed, at the fitted temperature")
        axes.set(title=f"{player} player", xlabel="temperature")
    panels[0].set_ylabel("probability")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "fit_temperature.png", dpi=120)
    print(f"saved {out / 'fit_temperature.png'}")


if __name__ == "__main__":
    main()
