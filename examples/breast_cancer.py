"""A certified sparse logistic path on the Wisconsin breast-cancer data.

The data are by Wolberg, Street and Mangasarian, as shipped with scikit-learn. The penalty is
chosen by the Bayesian information criterion, with the non-zeros as degrees of freedom.
"""

import argparse
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_breast_cancer

import jaxopt_bregman as jb


def main(out: Path) -> None:
    jax.config.update("jax_enable_x64", True)
    data = load_breast_cancer()
    X = (data.data - data.data.mean(axis=0)) / data.data.std(axis=0)
    malignant = data.target == 0

    problem = jb.GLM(X, malignant)
    grid = np.asarray(problem.l1_grid(60, min_ratio=1e-3))
    fits = jax.device_get(jb.path(problem, over={"l1": grid}))
    print(fits)

    coef = fits.params.coef
    loss = fits.value - grid * np.abs(coef).sum(axis=1)
    best = np.argmin(2 * len(X) * loss + np.log(len(X)) * np.count_nonzero(coef, axis=1))
    chosen = [j for j in np.argsort(-np.abs(coef[best])) if coef[best, j]]
    print(f"\nBIC chooses l1 = {grid[best]:.4g}, with {len(chosen)} of {X.shape[1]} features:")
    for j in chosen:
        print(f"  {data.feature_names[j]:<24}{coef[best, j]:+.3f}")
    print(f"value = {fits.value[best]:.8f}, certified gap = {fits.gap[best]:.1e}")

    figure = Figure(figsize=(9, 6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    top.plot(grid, np.delete(coef, chosen, axis=1), color="0.85", linewidth=1)
    for rank, j in enumerate(chosen):
        top.plot(grid, coef[:, j], "-" if rank < 10 else "--", label=data.feature_names[j])
    top.axvline(grid[best], color="black", linestyle=":", label="chosen by BIC")
    top.set(ylabel="coefficient", title="Malignancy by sparse logistic regression")
    bottom.loglog(grid, fits.gap, ".", color="black")
    bottom.axhline(problem.default_tol, color="0.5", linewidth=1)
    bottom.set(xlabel="l1 penalty", ylabel="certified gap", xlim=(grid[0], grid[-1]))
    figure.legend(loc="outside right upper", frameon=False)
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "breast_cancer.png", dpi=120)
    print(f"\nSaved {out / 'breast_cancer.png'}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"), help="folder for the figure")
    main(parser.parse_args().out)
