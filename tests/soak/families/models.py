"""Linear models and maximum entropy, and least squares and the lasso as a `SaddlePoint`."""

import dataclasses
from functools import partial

import jax.numpy as jnp
import numpy as np

import jaxopt_bregman as jb
from tests.soak import raw
from tests.soak.case import WIDE, WIDE_EPS, Case, Draw, Truth
from tests.soak.judges import conditioning, losses
from tests.soak.judges.newton import minimise

SAMPLES, FEATURES, CLASSES = 40, 5, 3
GROUPS = np.array([0, 0, 0, 1, 2])
STRATA = np.arange(SAMPLES) % 5 // 2
STANDARDISED = "gamma"  # The family whose case has `standardize`.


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


def _proportions(rng, X):
    kind = raw.pick(rng, ("few trials", "rare events", "huge counts"))
    trials = rng.integers(2, 9) if kind == "few trials" else int(raw.decades(rng, 3, 9))
    base = 3 / trials if kind == "rare events" else 1
    y = rng.binomial(trials, 1 / (1 + np.exp(-raw.signal(rng, X)) / base)) / trials
    y[0] = y[0] if np.ptp(y) else 0.5
    return kind, y


def _amounts(rng, X):
    kind, shape = raw.pick(rng, (("skewed", 0.5), ("ordinary", 3.0), ("precise", 1e3)))
    mean = raw.unit(rng) * np.exp(rng.uniform(0.2, 1.5) * raw.signal(rng, X))
    return kind, mean * rng.gamma(shape, 1 / shape, len(X))


def _claims(rng, X):
    kind, rate = raw.pick(rng, (("rare claims", 0.2), ("many claims", 3.0)))
    claims = rng.poisson(rate * np.exp(rng.uniform(0.2, 1) * raw.signal(rng, X)))
    claims[0] += not claims.any()
    return kind, raw.unit(rng) * rng.gamma(claims)


def _lifetimes(rng, X):
    kind = raw.pick(rng, ("distinct", "tied", "rare events", "strong"))
    risks = np.exp(rng.uniform(0.3, 1.5) * (3 if kind == "strong" else 1) * raw.signal(rng, X))
    times = rng.exponential(1 / risks)
    events = rng.random(len(X)) < (0.2 if kind == "rare events" else 0.7)
    events[np.argmin(times)] = True
    return kind, np.c_[np.ceil(3 * times) if kind == "tied" else raw.unit(rng) * times, events]


RESPONSES = {
    "binomial": _proportions,
    "gamma": _amounts,
    "tweedie": _claims,
    "negative_binomial": _counts,
    "cox": _lifetimes,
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
    shares = y / y.sum(1, keepdims=True) if family == "multinomial" else y
    bend, own = {"gaussian": 1.0, "poisson": y.mean()}.get(family, 0.2), {}
    if family == "tweedie":
        own = {"power": rng.uniform(1.02, 1.98)}
    if family == "negative_binomial":
        own = {"dispersion": raw.decades(rng, -5, 1)}
    if family in ("binomial", "gamma", "tweedie", "negative_binomial", "cox"):
        loss, intercept = _loss(family, y, **own)
        shares = len(X) * loss(np.full(len(X), intercept[0]))[1].astype(float)
        bend = len(X) * getattr(loss, "typical", 0.5 / len(X))
    centred = (X - X.mean(0)) / (X.std(0) if family == STANDARDISED else 1)
    penalty, weights = _penalty(rng, centred.T @ shares / len(X), bend * centred.var(0))
    return Draw(f"{design}, {response}, {penalty}", {"X": X, "y": y} | weights | own)


def _loss(family, y, power=2, dispersion=None):
    """The loss, and the best intercept without coefficients."""
    n = WIDE(len(y))
    if family == "cox":
        return losses.PartialLikelihood(y, STRATA), np.zeros(1)
    if family in ("gamma", "tweedie"):
        return losses.PowerVariance(y, power), np.log([y.mean()])
    if family == "negative_binomial":
        return losses.Binomial(y, 1 / dispersion, np.log(dispersion)), np.log([y.mean()])
    if family == "binomial":
        return losses.Binomial(y, 1 - y), np.log([y.mean() / (1 - y.mean())])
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


def judge_glm(eps, X, y, l1, l2, family, **own):
    (loss, intercept), ones = _loss(family, y, **own), np.ones((len(X), 1))
    design, each = np.hstack([ones, X]), np.eye(len(intercept))
    Z = np.kron(np.hstack([ones, X - X.mean(0)]), each)
    penalised = np.arange(Z.shape[1]) >= len(each)
    a, b, start = l1 * penalised, l2 * penalised, np.append(intercept, np.zeros(penalised.sum()))
    if family == STANDARDISED:
        a, b = a * np.append(0, X.std(0)), b * np.append(0, X.var(0))
    floor = -np.inf if family in ("poisson", "gamma") else 0.0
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
    strata = STRATA if family == "cox" else None
    return jb.solve(
        jb.GLM(**arrays, family=family, standardize=family == STANDARDISED, strata=strata)
    )


def draw_groups(rng, dtype):
    """A logistic group lasso, in half of the draws with a ridge."""
    (design, X), ridge = raw.columns(rng, SAMPLES, FEATURES), rng.random() < 0.5
    response, y = _labels(rng, X)
    pull = raw.pick(rng, (np.max, np.median))(np.abs((X - X.mean(0)).T @ y)) / len(X)
    l1, l2 = pull * raw.decades(rng, -3, 0), ridge * np.median(X.var(0)) * raw.decades(rng, -5, -1)
    return Draw(f"{design}, {response}, ridge {ridge}", {"X": X, "y": y, "l1": l1, "l2": l2})


def judge_groups(eps, X, y, l1, l2):
    """Each norm is smoothed by less and less. That raises it by at most μ."""
    (loss, intercept), design = _loss("logistic", y), np.c_[np.ones(len(X)), X]
    weights = np.c_[
        np.zeros(FEATURES), np.diag(l1 * np.sqrt(WIDE(1) * np.bincount(GROUPS)[GROUPS]))
    ]
    Z, ridge = np.r_[np.c_[np.ones(len(X)), X - X.mean(0)], weights], l2 * weights.any(axis=0)
    theta, value = np.append(intercept, np.zeros(FEATURES)), 1
    for share in 10.0 ** -np.arange(1, 10):
        found = minimise(
            losses.WithNorms(loss, GROUPS, mu := share * value), Z, ridge=ridge, start=theta
        )
        theta, value = found.theta, found.high

    def objective(params):
        value, rounding = _objective(
            loss, design, 0, ridge, np.append(params.intercept, params.coef)
        )
        squares = (weights[:, 1:] @ params.coef) ** 2
        return value + sum(np.sqrt(squares[k == GROUPS].sum()) for k in set(GROUPS)), rounding

    low = max(found.low - mu * len(set(GROUPS)), 0)
    return Truth(low, found.high, True, conditioning.of_columns(design), objective)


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


def solve_own_lasso(A, b, weight):
    def f(x):
        return jnp.sum((A @ x - b) ** 2) / 2

    return jb.solve(jb.Minimize(f, jb.L1(weight), like=np.zeros(A.shape[1], A.dtype)))


def judge_own_lasso(eps, A, b, weight):
    """A proof from gradients alone needs the weight to stand out of their rounding in float64."""
    truth, terms = judge_regression(eps, A, b, weight), np.max(np.abs(b) @ np.abs(A))
    return truth._replace(condition=max(truth.condition, terms / weight * 2.0**-52 / eps))


def regression(name, penalised):
    draw = partial(draw_regression, penalised=penalised)
    return Case(name, draw, solve_regression, judge_regression)


CASES = [
    *map(glm, RESPONSES),
    Case("glm-groups", draw_groups, lambda **x: jb.solve(jb.GLM(**x, groups=GROUPS)), judge_groups),
    dataclasses.replace(glm("gaussian"), name="layer-argmin", solve=solve_layer),
    Case("maxent", draw_maxent, lambda **arrays: jb.solve(jb.MaxEnt(**arrays)), judge_maxent),
    regression("saddle-least-squares", penalised=False),
    regression("saddle-lasso", penalised=True),
    Case(
        "minimize-lasso",
        partial(draw_regression, penalised=True),
        solve_own_lasso,
        judge_own_lasso,
    ),
]
