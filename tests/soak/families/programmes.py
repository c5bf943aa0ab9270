"""Linear programmes as a `SaddlePoint`: min of c·x over x >= 0, with lower <= A·x <= upper."""

import numpy as np
import scipy.linalg

import jaxopt_bregman as jb
from tests.soak import raw
from tests.soak.case import WIDE_EPS, Case, Draw, Truth
from tests.soak.families.projections import violation
from tests.soak.judges import conditioning

VARIABLES, MOMENTS = 12, 4


def draw_programme(rng, dtype):
    """A vertex is planted with its multipliers. The first row fixes the total."""
    design, X = raw.columns(rng, VARIABLES, MOMENTS)
    A, kind = np.c_[np.ones(VARIABLES), X].T, raw.pick(rng, ("ordinary", "units"))
    size, price = raw.unit(rng, 2) if kind == "units" else (1.0, 1.0)
    binding = np.append(True, rng.random(MOMENTS) < 0.7)
    if design == "dummies":  # With the total, two dummies fix the third.
        binding[3] = False
    centred = (A - A.mean(1, keepdims=True))[1:] / A.std(1)[1:, None]
    span = np.linalg.qr(np.vstack([A[0], centred])[binding].T)[0].T
    order = scipy.linalg.qr(span * rng.uniform(0.3, 1, VARIABLES), pivoting=True)[2]
    basic = np.isin(np.arange(VARIABLES), order[: binding.sum()])
    x, y = size * basic * rng.uniform(0.2, 2, VARIABLES), binding[1:] * rng.normal(size=MOMENTS)
    c = price * (rng.normal() + y @ centred + ~basic * rng.uniform(0.1, 2, VARIABLES))
    room = A.std(1) * size * rng.uniform(0.2, 2, len(A))
    equal = binding & np.append(True, rng.random(MOMENTS) < 0.5)
    side = np.append(0, np.where(binding[1:], np.sign(y), rng.choice([-1, 1], MOMENTS)))
    lower = np.where(equal | (side > 0), A @ x - ~binding * room, -np.inf)
    upper = np.where(equal | (side < 0), A @ x + ~binding * room, np.inf)
    arrays = {"A": A, "c": c, "lower": lower, "upper": upper}
    return Draw(f"{design}, {kind}", arrays, {"basic": basic, "binding": binding})


def solve_programme(A, c, lower, upper):
    return jb.solve(jb.SaddlePoint(jb.Tilted(jb.Box(0.0, np.inf), c), jb.Box(lower, upper), A))


def _solved(matrix, right):
    """Gauss-Jordan elimination, since LAPACK has no extended precision."""
    table = np.c_[matrix, right] / np.abs(matrix).max(1, keepdims=True)
    for k in range(len(table)):
        pivot = k + np.abs(table[k:, k]).argmax()
        table[[k, pivot]] = table[[pivot, k]]
        row = table[k] / table[k, k]
        table -= np.outer(table[:, k], row)
        table[k] = row
    return table[:, -1]


def judge_programme(eps, A, c, lower, upper, basic, binding):
    """The planted basis gives a primal and a dual point of the stored data. Either may fail."""
    b, square = np.where(np.isfinite(lower), lower, upper), A[np.ix_(binding, basic)]
    x, y = np.zeros_like(c), np.zeros_like(b)
    x[basic], y[binding] = _solved(square, b[binding]), _solved(square.T, c[basic])
    feasible = np.all(x >= 0) and np.all(binding | ((lower <= A @ x) & (A @ x <= upper)))
    signed = np.all(np.isfinite(np.where(y > 0, lower, upper)) | (y == 0))
    bounding = signed and np.all(basic | (c >= y @ A))
    doubtful = conditioning.is_doubtful(A.T, eps)
    rounding = 16 * WIDE_EPS * (np.abs(y) @ np.abs(A) + np.abs(c)) @ np.abs(x)
    return Truth(
        c @ x - rounding if bounding and not doubtful else -np.inf,
        c @ x + rounding if feasible else np.inf,
        bool(feasible and not doubtful),
        conditioning.of_columns(A.T),
        lambda params: (c @ params.x, eps * np.abs(c) @ np.abs(params.x)),
        lambda params: violation(A, lower, upper, params.x),
    )


CASES = [Case("saddle-linear-programme", draw_programme, solve_programme, judge_programme)]
