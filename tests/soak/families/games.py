"""Matrix games, and the least circle around some points as a `MinMax`."""

import jax.numpy as jnp
import numpy as np
from scipy.optimize import linprog

import jaxopt_bregman as jb
from tests.soak import raw
from tests.soak.case import WIDE, WIDE_EPS, Case, Draw, Truth
from tests.soak.judges import barrier, conditioning
from tests.soak.judges.losses import log_sum_exp, x_log_ratio

ACTIONS, LAYER_TEMPERATURE = 6, 0.1


def _payoff(rng):
    kind = raw.pick(rng, ("ordinary", "ordinary", "fair", "parallel", "rare loss", "polynomial"))
    payoff = rng.normal(size=(ACTIONS, ACTIONS))
    if kind == "fair":
        payoff = payoff - payoff.T
    if kind == "parallel":
        payoff[3:] = payoff[:3] + raw.decades(rng, -7, -1) * payoff[3:]
    if kind == "rare loss":
        payoff[tuple(rng.integers(ACTIONS, size=2))] = -raw.decades(rng, 1, 5)
    if kind == "polynomial":
        payoff = np.subtract.outer(*rng.uniform(-1, 1, (2, ACTIONS))) ** 2
    return kind, payoff


def draw_nash(rng, dtype):
    (kind, payoff), (level, origin, spread) = _payoff(rng), raw.level(rng)
    return Draw(f"{kind}, {level}", {"payoff": origin + spread * payoff})


def draw_logit(rng, dtype):
    (kind, payoff), (level, origin, spread) = _payoff(rng), raw.level(rng)
    temperature = spread * raw.decades(rng, -2.5, 0.5)
    return Draw(
        f"{kind}, {level}", {"payoff": origin + spread * payoff, "temperature": temperature}
    )


def draw_layer(rng, dtype):
    (kind, payoff), offset = _payoff(rng), raw.pick(rng, (0, 0, raw.decades(rng, 1, 3)))
    arrays = {"payoff": offset + raw.decades(rng, -2, 1.5) * payoff}
    return Draw(f"{kind}, {'offset' if offset else 'centred'}", arrays)


def _nash(A):
    """Both strategies, from the linear programme of a game whose payoffs are at least one."""
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    ones, A = np.ones(len(A)), A / (np.median(np.abs(A)) or 1)
    limits = [(0, None)] * len(A) + [(None, None)]
    found = linprog(
        np.append(0 * ones, 1),
        *(np.c_[A, -ones], 0 * ones, [np.append(ones, 0)], [1], limits),
        options=tight | {"presolve": False},
    )
    return (-found.ineqlin.marginals, found.x[:-1]) if found.success else (ones, ones)


def _logit(A):
    """Newton's method on the logits of both players, from a hot game down to temperature one."""
    n, coupling = len(A), np.block([[0 * A, A], [-A.T, 0 * A]])
    same = np.kron(np.eye(2), np.ones((n, n)))

    def corrected(logits, share, accuracy):
        for _ in range(8):
            halves = logits.reshape(2, n)
            p = np.exp(halves - halves.max(1, keepdims=True)).ravel()
            p /= same @ p
            slopes = share * coupling @ (np.diag(p) - same * np.outer(p, p))
            move = np.linalg.solve(np.eye(2 * n) - slopes, share * coupling @ p - logits)
            logits, move = logits + move, move - same @ (p * move)
            if p @ move**2 < accuracy and (move + np.log(p + 1e-300)).max() < 1:
                return logits, p
        return None, p

    logits, share, factor = np.zeros(2 * n), 0.25 / max(np.abs(A).max(), 0.5), 4.0
    for _ in range(80):
        following = min(1.0, share * factor)
        new, p = corrected(logits, following, 1e-22 if following == 1 else 1e-3)
        if new is None:
            factor **= 0.5
        elif following == 1:
            break
        else:
            logits, share, factor = new, following, min(factor**1.5, 4.0)
    return p[:n], p[n:]


def judge_game(eps, payoff, temperature=0.0):
    origin, T = np.median(payoff), temperature
    A = payoff - origin
    pair = _logit((A / T).astype(float)) if T else _nash(A.astype(float))
    row, column = (p / p.sum() for p in np.maximum(pair, 0).astype(WIDE))

    def order(p):
        return T * x_log_ratio(p, 1).sum()

    def best(gains):
        return T * log_sum_exp(gains / T)[0] if T else gains.max()

    def objective(params):
        x, y = params.row, params.column
        value = x @ payoff @ y - order(x) + order(y)
        return value, 2 * eps * (x @ np.abs(payoff) @ y + T - order(x) - order(y))

    def distance(params):
        errors = np.abs(params.row - row).sum(), np.abs(params.column - column).sum()
        return T * np.square(errors).sum() / 2

    low, high = -best(-row @ A) - order(row), best(A @ column) + order(column)
    rounding = 8 * WIDE_EPS * (abs(origin) + T + np.abs(A).max())
    return Truth(
        origin + low - rounding,
        origin + high + rounding,
        condition=conditioning.of_levels(payoff),
        objective=objective,
        violation=lambda params: max(abs(params.row.sum() - 1), abs(params.column.sum() - 1)),
        distance=distance if high - low < 1e-10 * T else None,
    )


def solve_game(**arrays):
    return jb.solve(jb.MatrixGame(**arrays))


def solve_layer(payoff):
    return jb.layers.Equilibrium(payoff, LAYER_TEMPERATURE).solve()


def judge_layer(eps, payoff):
    stored = np.float32 if eps > 1e-10 else np.float64
    return judge_game(eps, payoff, WIDE(stored(LAYER_TEMPERATURE)))


def draw_circle(rng, dtype):
    level, origin, spread = raw.level(rng)
    return Draw(level, {"points": origin + spread * rng.normal(size=(6, 2))})


def solve_circle(points):
    points = jnp.asarray(points)

    def f(centre, weights):
        return weights @ jnp.sum((points - centre[None]) ** 2, axis=1)

    box = jb.Box(points.min(0), points.max(0))
    return jb.solve(jb.MinMax(f, box, jb.Simplex(), like=(points[0], points[:, 0])))


def judge_circle(eps, points):
    """The squared radius is the greatest variance that any weights give the points."""
    centred = points - points.mean(0)
    P = centred.astype(float) / (float(np.abs(centred).max()) or 1)
    gram, squares = P @ P.T, (P**2).sum(1)

    def derivatives(w):
        return w @ gram @ w - w @ squares, 2 * gram @ w - squares, 2 * gram

    def objective(params):
        value = params.y @ ((points - params.x) ** 2).sum(1)
        return value, eps * value

    weights, _ = barrier.over_simplex(derivatives, len(P))
    reaches = ((centred - weights @ centred) ** 2).sum(1)
    return Truth(weights @ reaches, reaches.max(), True, conditioning.of_levels(points), objective)


CASES = [
    Case("game-nash", draw_nash, solve_game, judge_game),
    Case("game-logit", draw_logit, solve_game, judge_game),
    Case("layer-equilibrium", draw_layer, solve_layer, judge_layer),
    Case("minmax", draw_circle, solve_circle, judge_circle),
]
