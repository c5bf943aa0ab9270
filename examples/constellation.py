"""Where should 16 signal points lie? Climb the gradient of the capacity, starting from 16-QAM.

The noise is Gaussian, discretised on a grid, and the average power is limited. Each solve picks
the best probabilities for the points, and optax moves the points.
"""

import argparse
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from matplotlib.figure import Figure

import jaxopt_bregman as jb

SNR_DB, STEPS = 10.0, 200
POWER = 2 * 10 ** (SNR_DB / 10)  # The noise has unit variance in each of two dimensions.


def square(side: np.ndarray) -> np.ndarray:
    return np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)


def best_use(points: jax.Array) -> jb.Solution:
    nodes = square(np.linspace(-12, 12, 41))
    channel = jax.nn.softmax(-jnp.sum((points[:, None] - nodes[None]) ** 2, axis=-1) / 2)
    power = jnp.sum(points**2, axis=1)
    return jb.solve(jb.ChannelCapacity(channel, cost=power, budget=POWER), tol=1e-8)


def design(start: jax.Array) -> tuple[jax.Array, jb.Solution]:
    """The points and their solution before each step."""
    optimiser = optax.adam(optax.cosine_decay_schedule(0.1, STEPS))

    def loss(points: jax.Array) -> tuple[jax.Array, jb.Solution]:
        solution = best_use(points)
        return -solution.value, solution

    def update(carry: tuple, _: None) -> tuple[tuple, tuple]:
        points, state = carry
        slope, solution = jax.grad(loss, has_aux=True)(points)
        change, state = optimiser.update(slope, state)
        return (points + change, state), (points, solution)

    return jax.lax.scan(update, (start, optimiser.init(start)), length=STEPS)[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"))
    out = parser.parse_args().out
    jax.config.update("jax_enable_x64", True)

    # A little disorder lets the points leave the symmetries of the square.
    qam = square(np.array([-3.0, -1, 1, 3])) * np.sqrt(POWER / 10)
    points, solutions = design(jnp.asarray(qam + np.random.default_rng(0).normal(0, 0.02, (16, 2))))
    bits, shannon = solutions.bits, np.log2(1 + POWER / 2)
    print(f"{solutions.converged.sum()} of {STEPS} solves converged")
    print(f"16-QAM: {bits[0]:.4f} bits\ndesigned: {bits[-1]:.4f} bits\nShannon: {shannon:.4f} bits")

    figure = Figure(figsize=(12, 3.8), layout="constrained")
    *planes, curve = figure.subplots(1, 3)
    for axes, step, title in zip(planes, (0, -1), ("16-QAM", "designed"), strict=True):
        axes.scatter(*points[step].T, s=1500 * solutions.params.input[step])
        axes.set(title=f"{title}; area is probability", aspect=1, xlim=(-8, 8), ylim=(-8, 8))
    curve.plot(bits, label="16 points")
    curve.axhline(shannon, color="black", linestyle="--", label="Gaussian input")
    curve.set(title=f"capacity at {SNR_DB:g} dB", xlabel="step", ylabel="bits")
    curve.legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "constellation.png", dpi=120)
    print(f"saved {out / 'constellation.png'}")


if __name__ == "__main__":
    main()
