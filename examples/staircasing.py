"""Total variation's MAP estimate turns smooth shading into steps. Its posterior mean does not."""

import argparse
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure
from skimage import data

import jaxopt_bregman as jb

SIGMA, T = 10, 16
EPSILON = SIGMA**2 / T


def flat_share(image: np.ndarray) -> float:
    """Of the pairs of neighbours in a row, those that are equal to a hundredth of a grey level."""
    return float(np.mean(np.abs(np.diff(image)) < 0.01))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"))
    parser.add_argument("--size", type=int, default=128, help="of the crop, in pixels")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)

    clean = data.camera()[90:, 180:][: options.size, : options.size]
    noisy = clean + SIGMA * np.random.default_rng(0).normal(size=clean.shape)
    prior = jb.TotalVariation()
    peak = np.asarray(jb.solve(jb.Denoise(noisy, prior, t=T), tol=1e-6).params.estimate)
    posterior = jb.posterior_mean(noisy, prior, t=T, epsilon=EPSILON, key=jax.random.key(0))
    images = {"noisy": noisy, "MAP estimate": peak, "posterior mean": np.asarray(posterior.mean)}
    for name, image in images.items():
        error = np.sqrt(np.mean((image - clean) ** 2))
        print(f"{name}: RMS error {error:.2f}, {flat_share(image):.1%} of neighbours equal")
    print(f"Monte Carlo error: {np.sqrt(np.mean(posterior.standard_error**2)):.3f} grey levels")

    figure = Figure(figsize=(13, 6), layout="constrained")
    panels = figure.subplot_mosaic([[*images, "spread"], ["row"] * 4], height_ratios=(3, 2))
    row = 3 * len(clean) // 4
    for (name, image), style in zip(images.items(), (".", "-", "-"), strict=True):
        panels[name].imshow(image, "gray", vmin=0, vmax=255)
        panels[name].set(title=name, xticks=[], yticks=[row])
        panels["row"].plot(image[row], style, label=name, markersize=3)
    spread = np.sqrt(posterior.variance)
    figure.colorbar(panels["spread"].imshow(spread, "magma"), label="grey levels")
    panels["spread"].set(title="posterior standard deviation", xticks=[], yticks=[])
    panels["row"].set(xlabel="column", ylabel=f"grey level in row {row}")
    panels["row"].legend(loc="upper left", ncols=3)
    options.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(options.out / "staircasing.png", dpi=120)
    print(f"saved {options.out / 'staircasing.png'}")


if __name__ == "__main__":
    main()
