"""The least KL divergence between two bands of densities."""

import jax.numpy as jnp
import numpy as np

import jaxopt_bregman as jb
from tests.soak import raw
from tests.soak.case import WIDE_EPS, Case, Draw, Truth
from tests.soak.judges.losses import x_log_ratio

POINTS = 24


def draw_bands(rng, dtype):
    shape = raw.pick(rng, ("bells", "bells", "histograms", "tails"))
    band, (level, origin, spread) = raw.pick(rng, ("scaled", "contaminated")), raw.level(rng)
    t = np.linspace(-1, 1, POINTS)
    if shape == "bells":
        centres, widths = rng.uniform(-0.5, 0.5, (2, 1)), rng.uniform(0.15, 0.5, (2, 1))
        nominal = np.exp(-(((t - centres) / widths) ** 2) / 2)
    elif shape == "histograms":
        nominal = rng.dirichlet(np.ones(POINTS), 2)
    else:
        nominal = np.stack([raw.bell(rng, POINTS, dtype) for _ in range(2)])
    weights, doubt = np.full(POINTS, spread * (t[1] - t[0])), raw.decades(rng, -3, -0.5, (2, 1))
    # A density that underflowed to zero would make the divergence infinite.
    nominal = np.maximum(nominal / (nominal @ weights)[:, None], 2 * float(np.finfo(dtype).tiny))
    upper = nominal * (1 + doubt) if band == "scaled" else np.full_like(nominal, np.inf)
    arrays = {"lower": nominal * (1 - doubt), "upper": upper, "weights": weights}
    return Draw(f"{shape}, {band}, {level}", arrays | {"grid": origin + spread * t})


def solve_bands(weights, **arrays):
    f = jb.WeightedKL(jnp.ones(1, weights.dtype))
    return jb.solve(jb.BandProblem(f, weights=weights, **arrays))


def _fitted(other, lower, upper):
    """The factor c at which clip(c·other) has a mass of one. The mass is piecewise linear in c."""
    knots = np.sort(np.append(lower / other, upper / other))
    masses = np.clip(knots[:, None] * other, lower, upper).sum(1)
    k = np.clip((masses < 1).sum(), 1, len(knots) - 1)
    return knots[k - 1] + (knots[k] - knots[k - 1]) * (1 - masses[k - 1]) / np.diff(masses)[k - 1]


def judge_bands(eps, lower, upper, weights, grid):
    """Each density in turn is a clipped multiple of the other. Tangent planes bound the rest."""
    lower, upper = lower * weights, np.minimum(upper * weights, 1)
    p = lower / lower.sum(1, keepdims=True)
    for _ in range(40):
        factors = []
        for n in 0, 1:
            factors.append(_fitted(p[1 - n], lower[n], upper[n]))
            p[n] = np.clip(factors[n] * p[1 - n], lower[n], upper[n])
        ratio = p[1] / p[0]
        slopes = np.stack([1 / factors[0] - ratio, np.log(ratio / factors[1])])
        value, gap = p[1] @ np.log(ratio), np.sum(slopes * (p - np.where(slopes > 0, lower, upper)))
        if gap <= 1e-13 * value + 1e-17:
            break
    rounding = 32 * WIDE_EPS * (1 + value + 1 / factors[0] + abs(np.log(factors[1])))

    def objective(params):
        terms = weights * x_log_ratio(*params.densities[::-1])
        return terms.sum(), eps * (2 + np.abs(terms).sum())

    def violation(params):
        masses = params.densities * weights
        return max(np.abs(masses.sum(1) - 1).max(), (lower - masses).max(), (masses - upper).max())

    # What the bands leave to be shared out is a difference of stored masses.
    condition = float(1 / (1 - lower.sum(1)).min())
    low, high = max(value - gap - rounding, 0), value + rounding
    return Truth(low, high, True, condition, objective, violation)


CASES = [Case("bands", draw_bands, solve_bands, judge_bands)]
