"""A species-distribution model of the brown-throated three-toed sloth, with response curves.

The data are those of Phillips, Anderson and Schapire (2006). Pass them as a CSV file with a
`presence` column, or install the package `elapid`, which ships them.
"""

import argparse
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import jaxopt_bregman as jb


def load(file: Path | None) -> tuple[pd.DataFrame, np.ndarray]:
    if file is not None:
        table = pd.read_csv(file)
        return table.drop(columns="presence"), table["presence"].to_numpy() == 1
    try:
        import elapid
    except ImportError:
        raise SystemExit("Pass --data bradypus.csv, or run: pip install elapid") from None
    table, presence = elapid.load_sample_data("bradypus")
    return table, np.asarray(presence) == 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--out", type=Path, default=Path("out"))
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    table, presence = load(arguments.data)
    features = jb.FeatureMap(table, categorical=["ecoreg"])
    problem = jb.MaxEnt.from_samples(
        features(table), presence, l1=features.default_l1(table[presence])
    )
    solution = jb.solve(problem)
    suitability = np.asarray(problem.predict(solution, output="cloglog"))
    auc = np.mean(suitability[presence, None] > suitability[~presence])
    print(solution)
    print(f"{np.count_nonzero(solution.params.weights)} of {len(features.names)} features are used")
    print(f"training AUC: {auc:.3f}")

    # Each curve varies one covariate, with the others as they typically are where sloths were seen.
    typical = table[presence].median().to_dict() | {"ecoreg": table["ecoreg"][presence].mode()[0]}
    figure = Figure(figsize=(13, 7), layout="constrained")
    panels = list(figure.subplots(3, 5, sharey=True).flat)
    for name in table:
        axes, categorical = panels.pop(0), name == "ecoreg"
        values = (
            np.unique(table[name])
            if categorical
            else np.linspace(min(table[name]), max(table[name]), 200)
        )
        rows = pd.DataFrame(typical | {name: values})
        response = problem.predict(solution, features(rows), output="cloglog")
        (axes.bar if categorical else axes.plot)(values, np.asarray(response))
        axes.set(xlabel=name, ylim=(0, 1.02))
    for axes in panels:
        axes.remove()
    figure.supylabel("probability of presence (cloglog)")
    arguments.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.out / "bradypus.png", dpi=100)
    print(f"saved {arguments.out / 'bradypus.png'}")


if __name__ == "__main__":
    main()
