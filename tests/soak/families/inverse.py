"""Deblurring a signal under total variation, and mixture weights as a `Minimize`."""

import jax.numpy as jnp
import numpy as np
from scipy import ndimage

import jaxopt_bregman as jb
from tests.soak import raw
from tests.soak.case import WIDE, WIDE_EPS, Case, Draw, Truth
from tests.soak.families.signals import draw_image
from tests.soak.judges import barrier, conditioning, losses
from tests.soak.judges.newton import minimise

LENGTH, OUTCOMES, COMPONENTS = 16, 20, 6


def draw_blurred(rng, dtype):
    (kind, arrays, _), kernel = draw_image(rng, dtype, (LENGTH,)), rng.dirichlet([1, 3, 3, 1, 1])
    gain = raw.pick(rng, (1.0, raw.unit(rng)))
    return Draw(kind, arrays | {"kernel": gain * kernel, "t": gain * arrays["t"]})


def solve_blurred(observed, kernel, t):
    return jb.solve(jb.Restore(observed, jb.Convolution(kernel), jb.TotalVariation(), t=t))


def judge_blurred(eps, observed, kernel, t):
    """In the first value and the jumps, it is a lasso."""
    shifts = [ndimage.convolve1d(np.eye(LENGTH), tap, axis=0) for tap in np.eye(len(kernel))]
    A, loss = np.tensordot(kernel, np.array(shifts, WIDE), 1), losses.Squares(observed, 1 / t)
    jumps = 1.0 * (np.arange(LENGTH) > 0)
    found = minimise(loss, A @ np.tri(LENGTH), down=-jumps, up=jumps, floor=0.0)

    def objective(params):
        terms, slopes = loss(A @ params.estimate)
        rounding = 8 * WIDE_EPS * np.abs(slopes) @ np.abs(A) @ np.abs(params.estimate)
        return terms.sum() + np.abs(np.diff(params.estimate)).sum(), rounding

    return Truth(found.low, found.high, True, conditioning.of_levels(observed), objective)


def draw_mixture(rng, dtype):
    kinds, columns = zip(
        *(raw.masses(rng, OUTCOMES, dtype) for _ in range(COMPONENTS)), strict=True
    )
    densities, size = np.transpose(columns), raw.pick(rng, (30, int(raw.decades(rng, 3, 9))))
    counts = rng.multinomial(size, densities @ raw.masses(rng, COMPONENTS, dtype)[1])
    densities = raw.pick(rng, (1.0, raw.unit(rng))) * densities[counts.argsort()]
    return Draw(kinds[0], {"densities": densities, "counts": np.sort(counts)})


def solve_mixture(densities, counts):
    def f(p):
        return -counts @ jnp.log(jnp.where(counts > 0, densities @ p, 1))

    return jb.solve(jb.Minimize(f, jb.Simplex(), like=np.zeros(COMPONENTS, counts.dtype)))


def judge_mixture(eps, densities, counts):
    L, c = densities[counts > 0], counts[counts > 0]
    rows, shares = (L / L.max(1, keepdims=True)).astype(float), (c / c.sum()).astype(float)

    def derivatives(p):
        ratios = rows / (rows @ p)[:, None]
        return 1 - shares @ np.log(rows @ p), -shares @ ratios, (ratios.T * shares) @ ratios

    def objective(params):
        terms = -c * np.log(L @ params.x)
        return terms.sum(), 8 * WIDE_EPS * (np.abs(terms).sum() + c.sum())

    p = barrier.over_simplex(derivatives, COMPONENTS)[0]
    high, rounding = objective(jb.MinimizeParams(p))
    low = high - c.sum() * np.log(np.max(c / (L @ p) @ L) / c.sum())  # By Jensen's inequality.
    return Truth(
        low - rounding, high + rounding, True, 1.0, objective, lambda x: abs(x.x.sum() - 1)
    )


CASES = [
    Case("restore-signal", draw_blurred, solve_blurred, judge_blurred, (1e-4, 1e-4)),
    Case("minimize-mixture", draw_mixture, solve_mixture, judge_mixture),
]
