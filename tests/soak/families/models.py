"""Linear models and maximum entropy, and least squares and the lasso as a `SaddlePoint`."""

import dataclasses
from functools import partial

import numpy as np

import jaxopt_bregman as jb
from tests.soak import raw
from tests.soak.case import WIDE, WIDE_EPS, Case, Draw, Truth
from tests.soak.judges import conditioning, losses
from tests.soak.judges.newton import minimise

SAMPLES, FEATURES, CLASSES = 40, 5, 3


def _measurements(rng, X):
    kind, origin, spread = raw.level(rng)
    noise = raw.decades(rng, -2, 0.5) * rng.normal(size=len(X))
    return kind, origin + spread * (raw.signal(rng, X) + noise)


def _labels(rng, X):
    kind = raw.pick(rng, ("even", "even", "rare events"))
    score = rng.uniform(0.3, 2) * raw.signal(rng, X) + rng.logistic(size=len(X))
    events = rng.integers(2, 5) if kind == "rare events" else rng.integers(12, 28)
    return kind, 1.0 * (score >= np.sort(score)[-events])


def _counts(rng, X):
    kind = raw.pick(rng, ("small counts", "small counts", "rare events", "huge counts"))
    mean = {"small counts": 4.0, "rare events": 0.15, "huge counts": raw.decades(rng, 4, 9)}[kind]
    y = rng.poisson(mean * np.exp(rng.uniform(0.2, 1.5) * raw.signal(rng, X)))
    y[rng.integers(len(y))] += not y.any()
    return kind, y.astype(float)


def _classes(rng, X):
    kind = raw.pick(rng, ("labels", "rare class", "huge counts"))
    logits = rng.uniform(0.3, 1.5) * raw.signal(rng, X, CLASSES)
    p = np.exp(logits - [0, 0, 2.5 * (kind == "rare class")])
    trials = int(raw.decades(rng, 3, 9)) if kind == "huge counts" else 1
    y = rng.multinomial(trials, p / p.sum(1, keepdims=True)).astype(float)
    y[:CLASSES] = y[:CLASSES] if y.any(0).all() else trials * np.eye(CLASSES)
    return kind, y


RESPONSES = {
    "gaussian": _measurements,
    "logistic": _labels,
    "poisson": _counts,
    "multinomial": _classes,
}


def _penalty(rng, pulls, bends):
    """A point on the path: `pulls` and `bends` are the columns' slopes and curvatures at zero."""
    kind = raw.pick(rng, ("l1", "l2", "none"))
    l1 = raw.pick(rng, (np.max, np.median))(np.abs(pulls)) * raw.decades(rng, -3, 0)
    l2 = np.median(bends) * raw.decades(rng, -4, 0)
    return kind, {"l1": l1 * (kind == "l1"), "l2": l2 * (kind == "l2")}


def draw_glm(rng, dtype, family):
    design, X = raw.columns(rng, SAMPLES, FEATURES - 2 * (family == "multinomial"))
    response, y = RESPONSES[family](rng, X)
    shares = y / y.sum(1, keepdims=True) if y.ndim == 2 else y
    bend = {"gaussian": 1.0, "poisson": y.mean()}.get(family, 0.2)
    penalty, weights = _penalty(rng, (X - X.mean(0)).T @ shares / len(X), bend * X.var(0))
    return Draw(f"{design}, {response}, {penalty}", {"X": X, "y": y} | weights)


def _loss(family, y):
    """The loss, and the best intercept without coefficients."""
    n = WIDE(len(y))
    if family == "multinomial":
        shares = y / y.sum(1, keepdims=True)
        return losses.Softmax(shares), np.log(shares.mean(0))
    if family == "poisson":
        return losses.Exponential(-np.log(n), y / n, y.mean() / n), np.log([y.mean()])
    if family == "logistic":
        return losses.Logistic(y), np.log([y.mean() / (1 - y.mean())])
    return losses.Squares(y, 1 / n), np.array([y.mean()])


def _objective(loss, Z, l1, l2, theta):
    terms, slopes = loss(Z @ theta)
    value = terms.sum() + np.sum(l1 * np.abs(theta) + l2 * theta**2 / 2)
    return value, 8 * WIDE_EPS * (np.abs(terms).sum() + np.abs(slopes) @ np.abs(Z) @ np.abs(theta))


def judge_glm(eps, X, y, l1, l2, family):
    (loss, intercept), ones = _loss(family, y), np.ones((len(X), 1))
    design, each = np.hstack([ones, X]), np.eye(len(intercept))
    Z = np.kron(np.hstack([ones, X - X.mean(0)]), each)
    penalised = np.arange(Z.shape[1]) >= len(each)
    a, b, start = l1 * penalised, l2 * penalised, np.append(intercept, np.zeros(penalised.sum()))
    floor = -np.inf if family == "poisson" else 0.0
    found = minimise(loss, Z, down=-a, up=a, ridge=b, start=start, floor=floor)
    doubtful = l1 == l2 == 0 and conditioning.is_doubtful(design, eps)
    condition = conditioning.of_columns(design)
    if family == "gaussian":
        condition = max(condition, conditioning.of_levels(y))

    def objective(params):
        theta = np.append(params.intercept, params.coef)
        return _objective(loss, np.kron(design, each), a, b, theta)

    solvable = family == "gaussian" or l1 + l2 > 0 or found.attained
    return Truth(found.low, np.inf if doubtful else found.high, solvable, condition, objective)


def solve_glm(family, **arrays):
    return jb.solve(jb.GLM(**arrays, family=family))


def glm(family):
    parts = (partial(part, family=family) for part in (draw_glm, solve_glm, judge_glm))
    return Case(f"glm-{family}", *parts)


def solve_layer(X, y, l1, l2):
    def build(penalties, X, y):
        return jb.GLM(X, y, family="gaussian", **penalties)

    return jb.layers.Argmin(build, {"l1": l1, "l2": l2}).solve(X, y)


def draw_maxent(rng, dtype):
    (design, features), (mass, prior) = raw.columns(rng, 30, 4), raw.masses(rng, 30, dtype)
    # A sample may fall where the prior expects almost nothing.
    base = prior ** raw.pick(rng, (1, 0.1))
    p = base * np.exp(rng.uniform(0.2, 1.5) * raw.signal(rng, features))
    targets = p @ features / p.sum()
    penalty, weights = _penalty(rng, targets - prior @ features, features.var(0))
    arrays = {"features": features, "targets": targets, "prior": prior} | weights
    return Draw(f"{design}, {mass}, {penalty}", arrays)


def judge_maxent(eps, features, targets, prior, l1, l2):
    features, prior = features[prior > 0], prior[prior > 0]
    loss = losses.Softmax(np.zeros((1, len(prior))), np.log(prior / prior.sum()))
    Z, design = features - targets, np.c_[np.ones(len(prior)), features]
    found = minimise(loss, Z, down=-l1, up=l1, ridge=l2)
    # Targets of dependent features agree only to a rounding, and any one of them may give way.
    miss = np.abs(found.residual) / np.abs(features).max(0).clip(1e-300)
    slack = 16 * WIDE_EPS + 2 * miss.sum() * np.ptp(Z @ found.theta)
    doubtful = l1 == l2 == 0 and conditioning.is_doubtful(design, eps)
    solvable = l2 > 0 or (found.attained and not doubtful and miss.max() < 4 * eps + 1e-8)

    def objective(params):
        value, rounding = _objective(loss, Z, l1, l2, params.weights)
        return -value, rounding + 16 * WIDE_EPS

    low = 0.0 if doubtful else -found.high - slack
    return Truth(low, slack - found.low, solvable, conditioning.of_columns(design), objective)


def draw_regression(rng, dtype, penalised):
    design, X = raw.columns(rng, 30, FEATURES)
    response, b = _measurements(rng, X)
    arrays = {"A": np.c_[np.ones(len(X)), X], "b": b}
    if penalised:
        pull = np.median(np.abs((X - X.mean(0)).T @ b))
        arrays["weight"] = pull * raw.decades(rng, -3, 0)
    return Draw(f"{design}, {response}", arrays)


def solve_regression(A, b, weight=None):
    g = jb.Zero() if weight is None else jb.L1(weight)
    return jb.solve(jb.SaddlePoint(g, jb.Shifted(jb.SquaredNorm(), b), A))


def judge_regression(eps, A, b, weight=0.0):
    loss = losses.Squares(b)
    found = minimise(loss, A, down=-weight, up=weight, floor=0.0)
    high = np.inf if weight == 0 and conditioning.is_doubtful(A, eps) else found.high
    condition = max(conditioning.of_columns(A), conditioning.of_levels(b))
    return Truth(found.low, high, True, condition, lambda p: _objective(loss, A, weight, 0, p.x))


def regression(name, penalised):
    draw = partial(draw_regression, penalised=penalised)
    return Case(name, draw, solve_regression, judge_regression)


CASES = [
    *map(glm, RESPONSES),
    dataclasses.replace(glm("gaussian"), name="layer-argmin", solve=solve_layer),
    Case("maxent", draw_maxent, lambda **arrays: jb.solve(jb.MaxEnt(**arrays)), judge_maxent),
    regression("saddle-least-squares", penalised=False),
    regression("saddle-lasso", penalised=True),
]
