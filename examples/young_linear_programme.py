"""Approximate a linear programme, min cost·x with A x = b and x >= 0, by Young programmes.

Its optimality conditions ask for x·z = 0 in each entry, where z = cost − Aᵀy >= 0. The curve
z = phi(x) = mu/x smooths that corner (Mályusz and Varga, 2019, Remark 2.1). Its solution is
feasible for the programme and for the dual, whose objectives then differ by x·z = n·mu.
"""

import argparse
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import linprog

import jaxopt_bregman as jb

ROWS, COLUMNS = 5, 12


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"))
    out = parser.parse_args().out
    jax.config.update("jax_enable_x64", True)

    rng = np.random.default_rng(0)
    A, (feasible, cost) = rng.normal(size=(ROWS, COLUMNS)), rng.uniform(0.5, 2, (2, COLUMNS))
    b, grid = A @ feasible, np.geomspace(1, 1e-6, 13)
    solution, points = None, []
    print("      mu  lower bound  upper bound")
    for mu in grid:
        # As a JAX array, mu is data, and its new values do not recompile.
        scale = jax.numpy.asarray(mu)
        problem = jb.YoungProgram(A, feasible, cost, phi=lambda x, scale=scale: scale / x)
        solution = jb.solve(problem, tol=1e-9, init=solution)
        x, _, y = solution.params
        points.append(x)
        print(f"{mu:8.1e} {b @ y:12.6f} {cost @ x:12.6f}")
    exact = linprog(cost, A_eq=A, b_eq=b)
    print(f"simplex method: {exact.fun:.6f}")

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.semilogx(grid, points)
    axes.plot(np.full(COLUMNS, grid[-1]), exact.x, "ko", fillstyle="none", label="simplex method")
    axes.set(xlabel="mu", ylabel="x", title="Young programmes approach a vertex")
    axes.invert_xaxis()
    axes.legend()
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "young_linear_programme.png", dpi=150)


if __name__ == "__main__":
    main()
