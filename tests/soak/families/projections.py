"""Projections onto rows of raw data, and Young programmes. All are judged through their duals."""

from functools import partial

import jax.numpy as jnp
import numpy as np

import jaxopt_bregman as jb
from tests.soak import raw
from tests.soak.case import WIDE_EPS, Case, Draw, Truth
from tests.soak.judges import conditioning, losses
from tests.soak.judges.newton import minimise

POINTS, MOMENTS = 24, 4


def rows(rng):
    """A kind, rows for the total and for some moments, and a tilt that they can express."""
    kind, X = raw.columns(rng, POINTS, MOMENTS)
    return kind, np.c_[np.ones(POINTS), X].T, rng.uniform(0.1, 1.5) * raw.signal(rng, X)


def _limits(rng, A, x):
    """Around A·x: equalities, intervals and half-lines."""
    widths = A.std(1) + (A.std(1) == 0) * 0.3
    widths = widths * np.abs(x).sum() * raw.decades(rng, -3, -0.5, (2, len(A)))
    widths *= rng.choice([1, 1, np.inf], widths.shape)
    widths[:, rng.random(len(A)) < 0.3] = 0
    return {"lower": A @ x - widths[0], "upper": A @ x + widths[1]}


def draw_kl(rng, dtype, intervals):
    (design, A, tilt), (mass, reference) = rows(rng), raw.masses(rng, POINTS, dtype)
    x = reference ** raw.pick(rng, (1, 0.1)) * np.exp(tilt)
    total = raw.pick(rng, (1.0, raw.unit(rng), raw.decades(rng, 6, 9)))
    x *= total / x.sum()
    reference = reference * raw.pick(rng, (total, total, POINTS))
    sides = _limits(rng, A, x) if intervals else {"b": A @ x}
    return Draw(f"{design}, {mass}", {"reference": reference, "A": A} | sides)


def draw_euclidean(rng, dtype):
    (design, A, tilt), (kind, origin, spread) = rows(rng), raw.level(rng)
    reference = origin + spread * rng.normal(size=POINTS)
    sides = _limits(rng, A, spread * tilt + reference - origin)
    sides = {name: side + origin * A.sum(1) for name, side in sides.items()}
    return Draw(f"{design}, {kind}", {"reference": reference, "A": A} | sides)


def by_duality(eps, loss, A, lower, upper, constant=0.0, start=None):
    """The truth about min of f(x) with lower <= A·x <= upper, and its minimiser.

    The conjugate of f is `loss` less `constant`.
    """
    found = minimise(loss, A.T, down=-upper, up=-lower, start=start)
    z = found.theta @ A
    x = loss(z)[1]
    # The sides of dependent rows agree only to a rounding, and any one of them may give way.
    misses = np.abs(found.residual) / np.abs(A).max(1).clip(1e-300)
    prices = np.abs(z[np.abs(x) >= eps * np.abs(x).max()])
    slack = 2 * misses.sum() * prices.max(initial=0) + 8 * WIDE_EPS * abs(constant)
    doubtful = conditioning.is_doubtful(A.T, eps)
    solvable = found.attained and not doubtful and misses.max() < (4 * eps + 1e-8) * np.abs(x).sum()
    low = 0.0 if doubtful else max(constant - found.high - slack, 0.0)
    truth = Truth(low, constant - found.low + slack, solvable, conditioning.of_columns(A.T))
    return truth._replace(violation=lambda params: violation(A, lower, upper, params.x)), x


def violation(A, lower, upper, x):
    misses = np.maximum(lower - A @ x, A @ x - upper)
    return np.max(misses / (np.abs(A).max(1) * np.abs(x).sum()).clip(1e-300))


def kl_objective(eps, log_reference, x):
    terms = np.where(x > 0, x * (np.log(x) - log_reference), 0)
    size = np.abs(terms).sum()
    value = np.sum(terms - x + np.exp(log_reference))
    return value, eps * size + 8 * WIDE_EPS * (size + np.sum(x * (1 + np.abs(np.log(x + 1e-300)))))


def judge_kl(eps, reference, A, b=None, lower=None, upper=None):
    lower, upper = (lower, upper) if b is None else (b, b)
    logs, kept = np.log(reference), reference > 0
    loss = losses.Exponential(logs[kept], typical=reference.mean())
    truth, _ = by_duality(eps, loss, A[:, kept], lower, upper, reference.sum())
    rounding = 8 * WIDE_EPS * np.abs(reference * logs)[kept].sum()
    return truth._replace(
        low=truth.low - rounding,
        high=truth.high + rounding,
        objective=lambda params: kl_objective(eps, logs, params.x),
        violation=lambda params: violation(A, lower, upper, params.x),
    )


def judge_euclidean(eps, reference, A, lower, upper):
    """In terms of x − reference, so that a far origin costs the judge little precision."""
    at = A @ reference
    truth, move = by_duality(eps, losses.Squares(0.0), A, lower - at, upper - at)
    rounding = 8 * WIDE_EPS * truth.condition * np.linalg.norm(move) * np.linalg.norm(reference)

    def objective(params):
        change = params.x - reference
        return change @ change / 2, eps * np.abs(change) @ np.abs(params.x)

    return truth._replace(
        low=truth.low - rounding,
        high=truth.high + rounding,
        condition=truth.condition * conditioning.of_levels(reference),
        objective=objective,
        violation=lambda params: violation(A, lower, upper, params.x),
    )


def draw_young(rng, dtype):
    (design, A, tilt), kind = rows(rng), raw.pick(rng, ("ordinary", "units"))
    size, price = raw.unit(rng, 2) if kind == "units" else (1.0, 1.0)
    x, z = np.exp(0.5 * rng.normal(size=(2, POINTS)))
    arrays = {"A": A, "x_hat": size * x * np.exp(tilt / 2), "z_hat": price * z, "c": size * price}
    return Draw(f"{design}, {kind}", arrays)


def solve_young(A, x_hat, z_hat, c):
    c = jnp.asarray(c)  # A NumPy number would be compiled into φ, anew for each problem.
    return jb.solve(jb.YoungProgram(A, x_hat, z_hat, phi=lambda x: c / x, psi=lambda z: c / z))


def judge_young(eps, A, x_hat, z_hat, c):
    """With φ = c/x, the inaccuracy is c times the Itakura-Saito divergence from c/z."""
    b = A @ x_hat
    truth, _ = by_duality(eps, losses.Burg(z_hat, c), A, b, b)

    def objective(params):
        ratio = params.x * z_hat / c
        return c * np.sum(ratio - 1 - np.log(ratio)), eps * c * np.abs(ratio - 1).sum()

    return truth._replace(solvable=True, objective=objective)


def solve_projection(divergence, **arrays):
    return jb.solve(jb.BregmanProjection(**arrays, divergence=divergence()))


_solve_kl = partial(solve_projection, jb.KL)
CASES = [
    Case("projection-kl", partial(draw_kl, intervals=False), _solve_kl, judge_kl),
    Case("projection-intervals", partial(draw_kl, intervals=True), _solve_kl, judge_kl),
    Case(
        "projection-euclidean",
        draw_euclidean,
        partial(solve_projection, jb.SquaredEuclidean),
        judge_euclidean,
    ),
    Case("young", draw_young, solve_young, judge_young),
]
