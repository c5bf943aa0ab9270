"""The six pictures in the README.

The cancer data are by Wolberg, Street and Mangasarian, and the photograph by Lav Varshney, as
shipped with scikit-learn and scikit-image.
"""

import argparse
from pathlib import Path

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import norm
from skimage.data import camera
from sklearn.datasets import load_breast_cancer

import jaxopt_bregman as jb
from jaxopt_bregman import plot


def sparse_path(ax: Axes) -> None:
    data = load_breast_cancer()
    problem = jb.GLM((data.data - data.data.mean(axis=0)) / data.data.std(axis=0), data.target == 0)
    over = {"l1": problem.l1_grid(60, min_ratio=0.01)}
    plot.path(jb.path(problem, over=over), over, ax=ax).get_legend().remove()
    ax.set(title="A sparse logistic path", ylabel="coefficient")


def density_bands(ax: Axes) -> None:
    grid = np.linspace(-4, 4, 401)
    band = jb.scaled_band(norm.pdf(grid, loc=[[-1], [1]]), 0.7, 1.5)
    problem = jb.BandProblem(jb.Hellinger(), *band, grid=grid)
    plot.bands(problem, jb.solve(problem), names=["noise", "signal"], ax=ax)
    ax.set_title("Least favourable densities")


def denoising(ax: Axes) -> jb.Solution:
    noisy = camera()[60:220, 170:290] + 20 * np.random.default_rng(0).normal(size=(160, 120))
    problem = jb.Denoise(noisy, jb.TotalVariation(isotropic=True), t=20)
    solution = jb.solve(problem, tol=1e-6, history=True)
    plot.denoised(noisy, solution, ax=ax).set_title("Total-variation denoising")
    return solution


def capacity(ax: Axes) -> None:
    levels = np.linspace(0, 4, 9)
    channel = norm.pdf(np.linspace(-2, 6, 25), levels[:, None], 0.5)
    channel /= channel.sum(axis=1, keepdims=True)
    over = {"budget": np.linspace(0.02, 6, 40)}
    for radius in (0.0, 0.02, 0.1):
        doubt = jb.KLUncertainty(radius)
        curve = jb.path(jb.ChannelCapacity(channel, uncertainty=doubt, cost=levels**2), over=over)
        plot.capacity_curve(curve, over, ax=ax).lines[-1].set_label(f"KL radius {radius:g}")
    ax.legend(frameon=False, fontsize="small")
    ax.set(title="Worst-case channel capacity", xlabel="power")


def game(ax: Axes) -> None:
    payoff = [[0.55, 0.95, 0.95], [0.9, 0.2, 0.9], [0.9, 0.9, 0.45]]
    kicks, dives = (
        ["shoot left", "shoot centre", "shoot right"],
        ["dive left", "stay", "dive right"],
    )
    plot.strategies(jb.solve(jb.MatrixGame(payoff)), rows=kicks, columns=dives, ax=ax)
    ax.set_title("A Nash equilibrium", pad=24)


def main(out: Path) -> None:
    jax.config.update("jax_enable_x64", True)
    figure = Figure(figsize=(12, 6.4), layout="constrained")
    axes = figure.subplots(2, 3).ravel()
    for draw, ax in zip((sparse_path, density_bands, capacity, game), axes, strict=False):
        draw(ax)
    plot.convergence(denoising(axes[4]), tol=1e-6, ax=axes[5]).set_title("and its certificate")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "gallery.png", dpi=90)
    print(f"Saved {out / 'gallery.png'}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"), help="folder for the figure")
    main(parser.parse_args().out)
