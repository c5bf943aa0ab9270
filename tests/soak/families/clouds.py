"""Transport between clouds, with margins that hold or are relaxed."""

import numpy as np

import jaxopt_bregman as jb
from tests.soak import raw
from tests.soak.case import WIDE_EPS, Case, Draw, Truth
from tests.soak.judges.losses import log_sum_exp

SIZES = 7, 5


def draw(rng, dtype, relaxed):
    kind, points = raw.columns(rng, sum(SIZES), 3)
    points = points.astype(dtype).astype(float)
    x, y = np.split(points, SIZES[:1])
    if raw.pick(rng, (False, False, True)):
        kind, y = f"{kind} apart", y + 5 * points.std(axis=0)
    (first, a), (second, b) = (raw.masses(rng, size, dtype) for size in SIZES)
    spread, mass = points.var(axis=0).sum(), raw.pick(rng, (1, 1, raw.decades(rng, -2, 3)))
    arrays = {"x": x, "y": y, "a": mass * a, "b": mass * b}
    arrays["epsilon"] = spread * raw.decades(rng, -2.5, 1)
    if relaxed:
        arrays["b"] *= raw.decades(rng, -1, 1)
        arrays["relax"] = spread * raw.decades(rng, -0.5, 2)
    return Draw(f"{kind}, {max(first, second, key=('even', 'rare events', 'tails').index)}", arrays)


def solve(**arrays):
    return jb.solve(jb.Transport(**arrays))


def _kl(p, logs):
    return np.sum(np.where(p > 0, p * (np.log(p) - logs), 0) - p + np.exp(logs))


def _plan(cost, a, b, epsilon, softness):
    """f, g and the plan, by Newton's method on the dual in g, at falling regularisations."""
    g, tiny = np.zeros_like(b), np.finfo(b.dtype).tiny
    for level in np.geomspace(float(max(np.ptp(cost) / epsilon, 1)), 1, 12):
        heat, share = level * epsilon, 1 / (1 + level * softness)
        for _ in range(60):
            f = -share * heat * log_sum_exp((g - cost) / heat + np.log(b))[:, 0]
            g = -share * heat * log_sum_exp((f - cost.T) / heat + np.log(a))[:, 0]
            f = -share * heat * log_sum_exp((g - cost) / heat + np.log(b))[:, 0]
            plan = np.exp((f[:, None] + g - cost) / heat + np.log(a)[:, None] + np.log(b))
            wanted, columns = b * np.exp(-softness * g / epsilon), plan.sum(axis=0)
            unit = np.maximum(wanted, columns) + tiny
            if (miss := np.abs((wanted - columns) / unit).max()) < (1e-13 if level == 1 else 1e-3):
                break
            rows = plan.sum(axis=1, keepdims=True) + tiny
            hessian = np.diag(columns + level * softness * wanted) - share * plan.T @ (plan / rows)
            system = (hessian / unit[:, None] + miss / 4 * np.eye(len(b))).astype(float)
            g = g + heat * np.linalg.solve(system, ((wanted - columns) / unit).astype(float))
    return f, g, plan


def judge(eps, x, y, a, b, epsilon, relax=None):
    """The dual at its own potentials, and the value of their plan, made feasible if it must be."""
    whole = np.square(x[:, None] - y).sum(axis=-1)
    b = b if relax else b * (a.sum() / b.sum())
    used = a > 0, b > 0
    cost, a, b = whole[np.ix_(*used)], a[used[0]], b[used[1]]
    logs = np.log(a)[:, None] + np.log(b)

    def dual(f, g):
        gains = [-relax * np.expm1(-z / relax) if relax else z for z in (f, g)]
        moved = np.exp(logs + (f[:, None] + g - cost) / epsilon).sum()
        size = a @ abs(gains[0]) + b @ abs(gains[1]) + epsilon * a.sum() * b.sum()
        return a @ gains[0] + b @ gains[1] + epsilon * (a.sum() * b.sum() - moved), size

    f, g, plan = _plan(cost, a, b, epsilon, epsilon / relax if relax else 0)
    if relax:
        high = relax * (_kl(plan.sum(axis=1), np.log(a)) + _kl(plan.sum(axis=0), np.log(b)))
    else:
        plan = plan * np.minimum(1, a / plan.sum(axis=1))[:, None]
        plan = plan * np.minimum(1, b / plan.sum(axis=0))
        lacks = [np.maximum(z - plan.sum(axis=k), 0) for z, k in ((a, 1), (b, 0))]
        high, plan = 0, plan + np.outer(*lacks) / (lacks[0].sum() or 1)
    high += np.sum(cost * plan) + epsilon * _kl(plan, logs)
    low, size = dual(f, g)

    def objective(params):
        value, size = dual(params.f[used[0]], params.g[used[1]])
        return value, 4 * eps * size

    rounding = 64 * WIDE_EPS * size
    condition = float(np.sum(cost * plan) / plan.sum() / epsilon)
    return Truth(low - rounding, high + rounding, condition=condition, objective=objective)


CASES = [
    Case("transport", lambda rng, dtype: draw(rng, dtype, False), solve, judge),
    Case("transport-relaxed", lambda rng, dtype: draw(rng, dtype, True), solve, judge),
]
