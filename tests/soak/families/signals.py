"""Denoising, and Hamilton-Jacobi equations."""

from functools import partial

import equinox as eqx
import jax.numpy as jnp
import numpy as np

import jaxopt_bregman as jb
from tests.soak import raw
from tests.soak.case import WIDE, WIDE_EPS, Case, Draw, Truth
from tests.soak.judges import conditioning
from tests.soak.judges.smoothing import Smoothing


def draw_image(rng, dtype, shape):
    (level, origin, spread), kind = (
        raw.level(rng),
        raw.pick(rng, ("blocks", "ramp", "spike", "counts")),
    )
    clean = np.kron(rng.normal(size=(2,) * len(shape)), np.ones([n // 2 for n in shape]))
    if kind == "ramp":
        clean = np.indices(shape).sum(0) / max(shape)
    noisy = clean + raw.decades(rng, -2, 0) * rng.normal(size=shape)
    if kind == "spike":
        noisy.flat[rng.integers(noisy.size)] = raw.decades(rng, 1, 4)
    observed = origin + spread * noisy
    if kind == "counts":
        mean = raw.decades(rng, 0, 9)
        level, observed, spread = (
            "huge" if mean > 1e4 else "small",
            rng.poisson(mean * np.exp(clean)),
            mean,
        )
    return Draw(
        f"{kind}, {level}", {"observed": observed, "t": spread * raw.decades(rng, -2.5, 0.3)}
    )


def solve_image(observed, t, isotropic):
    return jb.solve(jb.Denoise(observed, jb.TotalVariation(isotropic=isotropic), t=t))


def judge_image(eps, observed, t, isotropic=False, weight=1.0):
    pixels = np.eye(observed.size).reshape(*observed.shape, -1)
    steps = [np.diff(pixels, axis=axis).reshape(-1, observed.size) for axis in range(observed.ndim)]
    A = np.vstack(steps)
    groups = 1.0 * (A.T < 0)[:-1] if isotropic else np.eye(len(A))
    problem = Smoothing(observed.ravel(), t, weight * A.astype(WIDE), 0, groups)
    truth = problem.truth(*problem.by_dual(), "estimate")
    return truth._replace(condition=conditioning.of_levels(observed))


def draw_layer(rng, dtype):
    """What the layer stores is the logarithm of its weight."""
    kind, arrays, _ = draw_image(rng, dtype, (4, 4))
    return Draw(kind, {"observed": arrays["observed"], "log_weight": np.log(arrays["t"])})


def solve_layer(observed, log_weight):
    layer = eqx.tree_at(lambda x: x.log_weights, jb.layers.TVDenoiser(), jnp.asarray(log_weight))
    return layer.solve(observed)


def judge_layer(eps, observed, log_weight):
    """The layer's exponential may be off by a rounding."""
    truth = judge_image(eps, observed, 1, weight=np.exp(log_weight))

    def objective(params):
        value, rounding = truth.objective(params)
        return value, rounding + eps * value

    low, high = truth.low * (1 - eps), truth.high * (1 + eps)
    return truth._replace(low=low, high=high, objective=objective)


def draw_front(rng, dtype):
    level, origin, spread = raw.level(rng)
    x, centre = origin + spread * rng.normal(size=(2, 4))
    t, weight = raw.unit(rng, 2) if level == "units" else rng.uniform(0.5, 2, 2)
    speed = rng.uniform(0.05, 1.2) * np.linalg.norm(x - centre) / t
    return Draw(level, {"x": x, "centre": centre, "t": t, "speed": speed, "weight": weight})


def solve_front(x, centre, t, speed, weight):
    initial = jb.Shifted(jb.L2(weight), centre)
    return jb.solve(jb.HamiltonJacobi(jb.L2(speed), initial, x=x, t=t))


def judge_front(eps, x, centre, t, speed, weight):
    """The distance to a sphere that grows from the centre."""
    far = np.linalg.norm(x - centre)
    value, rounding = weight * max(far - speed * t, 0), 8 * WIDE_EPS * weight * far

    def objective(params):
        u = params.minimizer
        return weight * np.linalg.norm(u - centre), eps * weight * np.linalg.norm(u)

    def violation(params):
        return (np.linalg.norm(params.minimizer - x) - speed * t) / (far + np.linalg.norm(x))

    condition = float(np.linalg.norm(x) / far) if far else np.inf
    return Truth(value - rounding, value + rounding, True, condition, objective, violation)


def draw_deviations(rng, dtype):
    """The initial value is the sum of the absolute residuals of a linear fit."""
    (design, A), size = raw.columns(rng, 8, 3), raw.pick(rng, (1.0, raw.unit(rng)))
    fit, x = size * rng.normal(size=(2, 3)) / np.linalg.norm(A, axis=0)
    b = A @ fit + 0.1 * size * rng.normal(size=len(A))
    t = raw.decades(rng, -2, 1) * size / np.median(np.linalg.norm(A, axis=0)) ** 2
    return Draw(design, {"A": A, "b": b, "x": x, "t": t})


def solve_deviations(A, b, x, t):
    initial = jb.Composed(jb.Shifted(jb.L1(), b), A)
    return jb.solve(jb.HamiltonJacobi(jb.SquaredNorm(), initial, x=x, t=t))


def judge_deviations(eps, A, b, x, t):
    problem = Smoothing(x, t, A, b, np.eye(len(A)))
    truth = problem.truth(*problem.by_primal(), "minimizer")
    return truth._replace(condition=conditioning.of_columns(A))


def image(name, shape, isotropic):
    solve, judge = (partial(part, isotropic=isotropic) for part in (solve_image, judge_image))
    return Case(name, partial(draw_image, shape=shape), solve, judge, (1e-4, 1e-4))


CASES = [
    image("denoise-signal", (24,), isotropic=False),
    image("denoise-image", (4, 6), isotropic=False),
    image("denoise-isotropic", (4, 4), isotropic=True),
    Case("layer-tv", draw_layer, solve_layer, judge_layer, (1e-5, 1e-6)),
    Case("hamilton-jacobi-front", draw_front, solve_front, judge_front),
    Case("hamilton-jacobi-fit", draw_deviations, solve_deviations, judge_deviations),
]
