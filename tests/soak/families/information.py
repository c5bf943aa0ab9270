"""Channels and sources. Stored probabilities are taken in proportion, to sum to one exactly."""

import numpy as np

import jaxopt_bregman as jb
from tests.soak import raw
from tests.soak.case import WIDE, WIDE_EPS, Case, Draw, Truth
from tests.soak.judges import barrier, conditioning
from tests.soak.judges.losses import x_log_ratio

INPUTS, OUTPUTS = 5, 6


def _normalised(x):
    return x / x.sum(-1, keepdims=True)


def _divergences(p, channel):
    return x_log_ratio(channel, p @ channel).sum(1)


def _channel(rng, dtype):
    kind = raw.pick(rng, ("ordinary", "ordinary", "rare errors", "tails", "parallel", "erasures"))
    W = rng.dirichlet(np.ones(OUTPUTS), INPUTS)
    if kind == "rare errors":
        W = np.eye(INPUTS, OUTPUTS) + raw.decades(rng, -12, -2) * W
    if kind == "tails":
        W = np.stack([raw.bell(rng, OUTPUTS, dtype) for _ in W])
    if kind == "parallel":
        W = W[0] + raw.decades(rng, -4, -1) * W
    if kind == "erasures":
        W[:, -1] = raw.decades(rng, 1, 6)
    return kind, _normalised(W)


def draw_capacity(rng, dtype):
    kind, channel = _channel(rng, dtype)
    return Draw(kind, {"channel": channel})


def draw_costly(rng, dtype):
    (kind, channel), (level, origin, spread) = _channel(rng, dtype), raw.level(rng)
    cost = origin + spread * rng.uniform(0, 3, INPUTS)
    budget = cost.min() + raw.decades(rng, -2, 0) * np.ptp(cost)
    return Draw(f"{kind}, {level}", {"channel": channel, "cost": cost, "budget": budget})


def _best_input(channel, excess=None):
    W = channel[:, channel.max(0) > 1e-200].astype(float)

    def derivatives(p):
        gains = _divergences(p, W)
        return -p @ gains, -gains, (W / (p @ W)) @ W.T

    return barrier.over_simplex(derivatives, len(W), excess)


def _row_condition(channel):
    """How nearly alike the rows are: the root of the entries' size over that of their changes."""
    mean = channel.mean(0)
    return float(np.sum(channel.var(0)[mean > 0] / mean[mean > 0]) ** -0.5)


def _information(eps, p, channel):
    value = _normalised(p) @ np.where(p > 0, _divergences(_normalised(p), channel), 0)
    return value, 4 * eps * value + 16 * WIDE_EPS


def judge_capacity(eps, channel, cost=None, budget=None):
    channel, condition, excess = _normalised(channel), _row_condition(channel), None
    allowed = np.ones(len(channel), bool)
    if cost is not None:
        condition = max(condition, conditioning.of_levels(cost))
        if budget > cost.min():
            excess = ((cost - budget) / np.abs(cost - budget).max()).astype(float)
        else:
            allowed = cost == budget
    p, price = _best_input(channel[allowed], excess)
    gains = _divergences(p, channel[allowed])
    high = np.max(gains if excess is None else gains - price * excess)
    rounding = 16 * WIDE_EPS + 1e-15 * price

    def violation(params):
        over = 0 if cost is None else (params.input @ cost - budget) / np.abs(cost).max()
        return max(abs(params.input.sum() - 1), over)

    def objective(params):
        return _information(eps, params.input, channel)

    return Truth(p @ gains - rounding, high + rounding, True, condition, objective, violation)


def draw_robust(rng, dtype):
    """A channel that may drift some way towards another."""
    (kind, channel), other = _channel(rng, dtype), rng.dirichlet(np.ones(OUTPUTS), INPUTS)
    other = raw.pick(rng, (other, channel[rng.permutation(INPUTS)]))
    reach = raw.pick(rng, (1.0, raw.unit(rng)))
    drift = rng.uniform(0.05, 0.9) * (other - channel) / reach
    return Draw(kind, {"channel": channel, "drift": drift, "reach": reach})


def solve_robust(channel, drift, reach):
    doubt = jb.AffineUncertainty(drift[None], jb.Box(0.0, reach))
    return jb.solve(jb.ChannelCapacity(channel, uncertainty=doubt))


def judge_robust(eps, channel, drift, reach):
    """The capacity is convex along the drift, and each best input gives a tangent below it."""
    first, last = _normalised(channel), _normalised(np.maximum(channel + reach * drift, 0))

    def tangent(s):
        W = first + s * (last - first)
        p, _ = _best_input(W)
        gains, logs = _divergences(p, W), np.where(W > 0, np.log(W / (p @ W)), 0)
        return s, p @ gains, p @ ((last - first) * logs).sum(1), gains.max()

    def bounds(left, right):
        (a, fa, da, _), (b, fb, db, _) = left, right
        low = fa + da * (fb - fa - db * (b - a)) / (da - db) if da < 0 < db else None
        if low is None:
            low = fa - da * a if da >= 0 else fb + db * (1 - b)
        return max(low, 0), min(left[3], right[3])

    # An entry of zero has an infinite slope, so the ends are approached and not reached.
    ends = [tangent(WIDE(1e-15)), tangent(1 - WIDE(1e-15))]
    for _ in range(12):
        (a, fa, da, _), (b, fb, db, _) = ends
        low, high = bounds(*ends)
        if not da < 0 < db or high - low < 0.01 * np.sqrt(eps) * high:
            break
        # The least of the cubic through both tangents, nudged so that the far end moves too.
        mean = da + db - 3 * (fb - fa) / (b - a)
        root = np.sqrt(mean**2 - da * db)
        share = np.clip(1 - (db + root - mean) / (db - da + 2 * root), 0.02, 0.98)
        new = tangent(a + share * (b - a))
        ends[int(new[2] > 0)] = new
    low, high = bounds(*ends)
    # The drift's rows sum to zero only within their rounding, which may be mended in any way.
    rounding = 16 * WIDE_EPS + np.abs(reach * drift.sum(1)).max() * 4 * np.sqrt(high)

    def objective(params):
        value, own = _information(eps, params.input, _normalised(params.channel))
        return value, own + 4 * eps * np.sqrt(abs(value))

    return Truth(low - rounding, high + rounding, True, _row_condition(channel), objective)


def _regrets(distortion):
    return distortion - distortion.min(1, keepdims=True)


def _test_channel(output, slope, regrets):
    return _normalised(output * np.exp(-slope * regrets))


def draw_rate(rng, dtype):
    """The slope of the curve is drawn, and the budget is that at which it is met."""
    (mass, source), (level, origin, spread) = raw.masses(rng, INPUTS, dtype), raw.level(rng)
    kind = raw.pick(rng, ("squares", "mismatches", "random"))
    shape = {
        "squares": np.subtract.outer(np.arange(INPUTS), rng.uniform(0, 4, OUTPUTS)) ** 2,
        "mismatches": 1 - np.eye(INPUTS, OUTPUTS),
        "random": rng.exponential(size=(INPUTS, OUTPUTS)),
    }[kind]
    distortion = (origin + spread * shape).astype(dtype).astype(float)
    slope, regrets = raw.decades(rng, 0, 1.3) / spread, _regrets(distortion)
    slope *= np.clip(-np.log(np.sort(source)[-2]) / 4, 1, 4)  # A rare symbol needs a steep one.
    K = np.exp(-slope * regrets)

    def derivatives(q):
        ratios = K / (K @ q)[:, None]
        return -source @ np.log(K @ q), -source @ ratios, (ratios.T * source) @ ratios

    output, _ = barrier.over_simplex(derivatives, OUTPUTS)
    budget = source @ (_test_channel(output, slope, regrets) * distortion).sum(1)
    arrays = {"source": source, "distortion": distortion, "budget": budget}
    return Draw(f"{kind}, {mass}, {level}", arrays, {"slope": slope, "output": output})


def judge_rate(eps, source, distortion, budget, slope, output):
    """Blahut's bound below, and above it a channel whose slope is tuned to the stored budget."""
    source, regrets = _normalised(source), _regrets(distortion)
    least = source @ distortion.min(1)
    if (spare := budget - least) <= 0:
        return Truth(0.0, solvable=False)
    K = np.exp(-slope * regrets)
    low = -source @ np.log(K @ output) - slope * spare - np.log(np.max(source / (K @ output) @ K))
    tuned = WIDE(slope)
    for _ in range(6):
        channel = _test_channel(output, tuned, regrets)
        means = (channel * regrets).sum(1)
        variance = source @ (channel * (regrets - means[:, None]) ** 2).sum(1)
        tuned += np.clip((source @ means - spare) / (variance + 1e-300), -tuned / 2, tuned)
    share = min(1, spare / (source @ means))
    channel = share * channel + (1 - share) * _normalised(1.0 * (regrets == 0))
    high = source @ np.where(source > 0, _divergences(source, channel), 0)
    high = 0 if (source @ regrets).min() <= spare else high
    rounding = 16 * WIDE_EPS + max(slope, tuned) * budget * 8 * WIDE_EPS

    def violation(params):
        spent = source @ (params.channel * distortion).sum(1)
        return max(np.abs(params.channel.sum(1) - 1).max(), (spent - budget) / distortion.max())

    def objective(params):
        value, own = _information(eps, source, _normalised(params.channel))
        return value, own + 4 * eps * np.sqrt(abs(value))

    condition = float(budget / spare)
    solvable = spare > 4 * eps * budget
    return Truth(max(low - rounding, 0), high + rounding, solvable, condition, objective, violation)


def solve_capacity(**arrays):
    return jb.solve(jb.ChannelCapacity(**arrays))


CASES = [
    Case("capacity-plain", draw_capacity, solve_capacity, judge_capacity),
    Case("capacity-budget", draw_costly, solve_capacity, judge_capacity),
    Case("capacity-robust", draw_robust, solve_robust, judge_robust),
    Case("rate-distortion", draw_rate, lambda **x: jb.solve(jb.RateDistortion(**x)), judge_rate),
]
