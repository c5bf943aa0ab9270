"""Tables scaled to their margins, and the layers that are projections."""

from functools import partial

import numpy as np

import jaxopt_bregman as jb
from tests.soak import raw
from tests.soak.case import WIDE_EPS, Case, Draw, Truth
from tests.soak.families.projections import by_duality, kl_objective, violation
from tests.soak.judges import conditioning, losses

SHAPE, LOGITS, COLD = (6, 5), 8, 0.02


def _margins(rng, dtype, total):
    (first, rows), (second, columns) = (raw.masses(rng, size, dtype) for size in SHAPE)
    kind = max(first, second, key=("even", "rare events", "tails").index)
    return kind, {"rows": total * rows, "columns": total * columns}


def draw_table(rng, dtype):
    kind = raw.pick(rng, ("ordinary", "units", "empty cells", "huge counts", "kernel"))
    table = np.exp(rng.normal(size=SHAPE))
    if kind == "empty cells":
        table = rng.poisson(table) + np.eye(*SHAPE)
        truth = table * np.exp(rng.normal(size=SHAPE)) * raw.decades(rng, 0, 6)
        arrays = {"table": table, "rows": truth.sum(1), "columns": truth.sum(0)}
        return Draw(f"{kind}, even", arrays)
    if kind == "units":
        table *= raw.unit(rng, (raw.pick(rng, (1, SHAPE[0])), 1))
    if kind == "huge counts":
        table = np.ceil(table * raw.decades(rng, 5, 10))
    if kind == "kernel":
        table = np.exp(-_costs(rng) * rng.uniform(1, 80))
    mass, margins = _margins(rng, dtype, table.sum() * raw.pick(rng, (1, raw.decades(rng, -1, 4))))
    return Draw(f"{kind}, {mass}", {"table": table} | margins)


def _costs(rng):
    first, second = (np.sort(rng.random(size)) for size in SHAPE)
    costs = np.subtract.outer(first, second) ** 2
    return costs / costs.max()


def draw_transport(rng, dtype):
    kind, depth = raw.pick(rng, (("warm", (0, 1.3)), ("cold", (1.3, 2.7))))
    mass, margins = _margins(rng, dtype, raw.pick(rng, (1, 1, raw.unit(rng))))
    return Draw(f"{kind}, {mass}", {"table": -_costs(rng) * raw.decades(rng, *depth)} | margins)


def solve_table(table, rows, columns, log):
    return jb.solve(jb.MatrixScaling(table, {0: rows, 1: columns}, log=log))


def _sinkhorn(logs, rows, columns):
    """Rough potentials, by a few sweeps at each of some falling temperatures."""
    logs, rows, columns = (x.astype(float) for x in (logs, np.log(rows), np.log(columns)))
    v, heat = np.zeros(len(columns)), max(1, np.ptp(logs[np.isfinite(logs)]) / 4)
    for t in np.append(np.geomspace(heat, 1, 2 + int(4 * np.log(heat))), [1, 1]):
        u = t * (rows - np.logaddexp.reduce((logs + v) / t, 1))
        v = t * (columns - np.logaddexp.reduce((logs + u[:, None]) / t, 0))
    return np.append(u, v)


def _scaled(eps, logs, rows, columns):
    """The truth about the value, and the table."""
    mismatch = abs(rows.sum() - columns.sum())  # A rounding, which any large margin may absorb.
    columns = columns * (rows.sum() / columns.sum())
    total, used = np.exp(logs).sum(), np.ix_(rows > 0, columns > 0)
    table, logs, rows, columns = (
        np.zeros_like(logs),
        logs[used],
        rows[rows > 0],
        columns[columns > 0],
    )
    (i, j), b = np.nonzero(np.isfinite(logs)), np.append(rows, columns)
    A = np.hstack([np.eye(len(rows))[i], np.eye(len(columns))[j]]).T.astype(b.dtype)
    loss = losses.Exponential(logs[i, j], typical=b.mean())
    truth, x = by_duality(eps, loss, A, b, b, total, _sinkhorn(logs, rows, columns))
    table[used[0][i, 0], used[1][0, j]] = x
    rounding = 8 * WIDE_EPS * np.abs(logs[i, j]) @ (x + np.exp(logs[i, j]))
    rounding += mismatch * np.abs(np.log(x) - logs[i, j])[x >= eps * x.max()].max()
    return Truth(truth.low - rounding, truth.high + rounding), table


def _margin_miss(rows, columns, params):
    misses = np.append(params.table.sum(1) - rows, params.table.sum(0) - columns)
    return np.abs(misses).max() / rows.sum()


def judge_table(eps, table, rows, columns, log):
    logs = table if log else np.log(table)
    return _scaled(eps, logs, rows, columns)[0]._replace(
        objective=lambda params: kl_objective(eps, logs, params.table),
        violation=partial(_margin_miss, rows, columns),
    )


def _near(right, field):
    """A layer's probabilities may each be off by a few times the square root of `tol`."""
    return {"distance": lambda p: np.abs(getattr(p, field) - right).max() ** 2 / 2, "unit": 1.0}


def _scores(rng, shape, widest):
    kind = raw.pick(rng, ("ordinary", "narrow", "wide", "wide", "offset"))
    spread = {"narrow": raw.decades(rng, -3, 0), "wide": raw.decades(rng, 0, widest)}.get(kind, 1)
    offset = (kind == "offset") * rng.choice([-1, 1]) * raw.decades(rng, 1, 3)
    return kind, offset + spread * rng.normal(size=shape)


def draw_assignment(rng, dtype):
    kind, scores = _scores(rng, (6, 6), 0.7)
    return Draw(kind, {"scores": scores})


def judge_assignment(eps, scores):
    ones = np.ones_like(scores[0])
    _, table = _scaled(eps, (scores - scores.max()) / COLD, ones, ones)
    balanced = np.abs(np.append(table.sum(0), table.sum(1)) - 1).max() < 1e-8
    return Truth(
        condition=float(np.abs(scores).max() / COLD),
        violation=partial(_margin_miss, ones, ones),
        has_value=False,
        **(_near(table, "table") if balanced else {}),
    )


def draw_capped(rng, dtype):
    kind, logits = _scores(rng, LOGITS, 2.5)
    top = 1 / np.exp(logits - logits.max()).sum()  # Most caps lie below it, and so bind.
    cap = np.clip(1 / LOGITS + rng.uniform(0.05, 1.1) * (top - 1 / LOGITS), 1.01 / LOGITS, 0.95)
    return Draw(kind, {"logits": logits, "cap": cap})


def solve_capped(logits, cap):
    return jb.layers.ConstrainedSoftmax(bounds=(0, cap)).solve(logits)


def judge_capped(eps, logits, cap):
    """The largest take their cap, and the others share the rest by their own softmax."""
    logs, capped = logits - logits.max(), np.zeros(len(logits), bool)
    logs -= losses.log_sum_exp(logs)
    while True:
        free = np.exp(logs - losses.log_sum_exp(logs[~capped])) * (1 - cap * capped.sum())
        p = np.where(capped, cap, free)
        if not (p > cap).any():
            break
        capped |= p > cap
    value, rounding = kl_objective(0, logs, p)
    return Truth(
        value - rounding,
        value + rounding,
        condition=float(np.abs(logits).max()),
        objective=lambda params: kl_objective(eps, logs, params.x),
        violation=lambda params: max(abs(params.x.sum() - 1), params.x.max() - cap),
        **_near(p, "x"),
    )


def draw_moment(rng, dtype):
    (kind, logits), (level, origin, spread) = _scores(rng, LOGITS, 2.5), raw.level(rng)
    A = origin + spread * rng.normal(size=(1, LOGITS))
    return Draw(
        f"{kind}, {level}", {"logits": logits, "A": A, "b": A @ rng.dirichlet([1] * LOGITS)}
    )


def solve_moment(logits, A, b):
    return jb.layers.ConstrainedSoftmax(A, b).solve(logits)


def judge_moment(eps, logits, A, b):
    """The answer is the softmax of logits + y·A, whose mean of A grows with the one number y."""
    logs, excess = logits - logits.max(), (A - b[:, None])[0]
    logs -= losses.log_sum_exp(logs)
    rows, sides = np.vstack([A, np.ones(LOGITS)]), np.append(b, 1)
    if not excess.min() < 0 < excess.max() or conditioning.is_doubtful(rows.T, eps):
        return Truth(0.0, solvable=False)
    excess, centre, reach = excess / np.abs(excess).max(), excess.dtype.type(0), 1e9
    while reach > 1e-13:
        ys = centre + reach * np.linspace(-1, 1, 17)[:, None]
        tilted = logs + ys * excess
        means = np.exp((tilted - tilted.max(1, keepdims=True)).astype(float)) @ excess
        centre, reach = ys[min((means < 0).sum(), 16), 0] - reach / 16, reach / 16
    value = -losses.log_sum_exp(logs + centre * excess)[0]
    p = np.exp(logs + centre * excess + value)
    rounding = 8 * WIDE_EPS * (1 + abs(centre) + p @ np.abs(logs))
    return Truth(
        value - rounding,
        value + rounding,
        condition=max(conditioning.of_columns(rows.T), float(np.abs(logits).max())),
        objective=lambda params: kl_objective(eps, logs, params.x),
        violation=lambda params: violation(rows, sides, sides, params.x),
        **_near(p, "x"),
    )


def table(name, draw, log):
    return Case(name, draw, partial(solve_table, log=log), partial(judge_table, log=log))


def solve_assignment(scores):
    return jb.layers.DoublyStochastic(COLD).solve(scores)


CASES = [
    table("scaling-plain", draw_table, log=False),
    table("scaling-log", draw_transport, log=True),
    Case("layer-doubly-stochastic", draw_assignment, solve_assignment, judge_assignment),
    Case("layer-softmax-caps", draw_capped, solve_capped, judge_capped),
    Case("layer-softmax-moment", draw_moment, solve_moment, judge_moment),
]
