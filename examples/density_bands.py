"""Figures 1 to 5 of Fauß and Zoubir (2018), "On the minimization of convex functionals of
probability distributions under band constraints"."""

import argparse
from pathlib import Path

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxopt_bregman as jb

GRID = np.linspace(-5, 5, 1001)


def normals(grid: np.ndarray) -> np.ndarray:
    return np.exp(-((grid - np.array([[-0.5], [0.5], [0.0]])) ** 2) / 2) / np.sqrt(2 * np.pi)


def weighted_kl(alpha: float, grid: np.ndarray) -> jb.Solution:
    band = jb.scaled_band(normals(grid), 0.8, 1.2)
    return jb.solve(jb.BandProblem(jb.WeightedKL([alpha, 1 - alpha]), *band, grid=grid), tol=1e-9)


def draw_densities(axes: Axes, solution: jb.Solution) -> None:
    for n, (q, p) in enumerate(zip(solution.params.densities, normals(GRID), strict=False)):
        axes.fill_between(GRID, 0.8 * p, 1.2 * p, color=f"C{n}", alpha=0.12, linewidth=0)
        axes.plot(GRID, q, color=f"C{n}", label=f"$q_{n + 1}$")


def draw_divergences(first_row: list[Axes], ratios: Axes) -> None:
    for axes, alpha in zip(first_row, (0.5, 0.7, 0.1), strict=True):
        solution = weighted_kl(alpha, GRID)
        print(f"weighted KL, alpha = {alpha}: {solution.value:.10f}, gap {solution.gap:.0e}")
        draw_densities(axes, solution)
        axes.set(title=f"Fig. 1: weighted KL, α = ({alpha}, {1 - alpha:.1f})", xlim=(-4, 4))
    grid = np.linspace(-10, 10, 2001)
    q = weighted_kl(0.7, grid).params.densities
    for n in (0, 1):
        ratios.plot(grid, np.log(q[n] / q[2]), label=f"log $q_{n + 1}/q_3$")
    ratios.set(title="Fig. 2: log-likelihood ratios, α = (0.7, 0.3)")


def draw_detection(costs_axes: Axes, densities: Axes, risk: Axes, rule: Axes) -> None:
    nominal = normals(GRID)[:2]
    costs = np.stack([1 + np.cos(np.pi * GRID), 2 * np.exp(-np.abs(GRID))])
    problem = jb.BandProblem(jb.DetectionCost(costs), *jb.scaled_band(nominal, 0.8, 1.2), grid=GRID)
    solution = jb.solve(problem, tol=1e-9)
    print(f"minimax risk: {-solution.value:.8f}, gap {solution.gap:.0e}")
    costs_axes.plot(GRID, costs.T, label=["$r_1$", "$r_2$"])
    costs_axes.set(title="Fig. 3: costs of a miss")
    draw_densities(densities, solution)
    densities.set(title="Fig. 4: least favourable densities", xlim=(-4, 4))
    for label, p in {"nominal": nominal, "least favourable": solution.params.densities}.items():
        risk.plot(GRID, np.min(costs * p, axis=0), label=label)
    risk.set(title="Fig. 5: cost of the best decision", xlim=(-4, 4))
    rule.plot(GRID, problem.decision_rule(solution)[0], label="P(decide for 1)")
    rule.set(title="The minimax decision rule", xlim=(-4, 4))


def main(out: Path) -> None:
    jax.config.update("jax_enable_x64", True)
    figure = Figure(figsize=(17, 8), layout="constrained")
    top, bottom = figure.subplots(2, 4)
    draw_divergences(top[:3], top[3])
    draw_detection(*bottom)
    for axes in figure.axes:
        axes.set_xlabel("ω")
        axes.legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "density_bands.png", dpi=100)
    print(f"Saved {out / 'density_bands.png'}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"), help="folder for the figure")
    main(parser.parse_args().out)
