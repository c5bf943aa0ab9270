"""Channels and sources, with their scaling laws.

Probabilities cannot be scaled, but a channel that erases all but a share s of its outputs has s
times the capacity.
"""

import numpy as np

import jaxopt_bregman as jb
from tests.problems.information import reference
from tests.properties.draws import Instance, distribution, matrix, uniform


def _channel(rng, flaw, shape):
    """The last output is left for the erasures."""
    counts = matrix(rng, flaw, (shape[0], max(shape[1] - 1, 1)), 0, 2) ** 3
    counts[~counts.any(axis=1), 0] = 1
    return reference.normalised(counts)


def _erased(rows, share, outputs, total=1):
    """For rows that sum to `total`."""
    if outputs == 1:
        return rows
    return np.concatenate([share * rows, np.full_like(rows[..., :1], total * (1 - share))], -1)


def _budget(rng, inputs):
    """Costs with a budget, and the inputs that it allows. The least budget is among those drawn."""
    cost = uniform(rng, 0, 2, inputs)
    budget = cost.min() + rng.choice([0, 1 / 8, 1 / 2, 2]) * np.ptp(cost)
    return cost, budget, (cost == cost.min()) | (budget > cost.min())


def _instance(scale, optimum, cost, budget, arrays):
    """`arrays` takes the share of outputs that are not erased."""
    c, shift, s = scale(), scale.shift(), scale()
    share = min(s, 1 / s) if scale.rng.random() < 0.5 else 1.0
    new = arrays(share) | {"cost": c * (cost + shift), "budget": c * (budget + shift)}
    return Instance.scaled(new, optimum, share)._replace(terms=1.0)


def capacity(rng, flaw, shape):
    channel, (cost, budget, allowed) = _channel(rng, flaw, shape), _budget(rng, shape[0])
    used = channel[allowed][:, channel[allowed].any(axis=0)]
    optimum = reference.compound(used, [], cost[allowed], budget)
    return lambda scale: _instance(
        scale, optimum, cost, budget, lambda s: {"channel": _erased(channel, s, shape[1])}
    )


def build_affine(perturbations, reach, **data):
    doubt = jb.AffineUncertainty(perturbations, jb.Box(0.0, reach))
    return jb.ChannelCapacity(**data, uncertainty=doubt)


def affine(rng, flaw, shape):
    channel, (cost, budget, allowed) = _channel(rng, flaw, shape), _budget(rng, shape[0])
    others = reference.normalised(uniform(rng, 0.25, 2, (2, *channel.shape)))
    moves = (others - channel) / 4
    moves[-1] = {"zero": 0, "rank one": moves[0]}.get(flaw, moves[-1])
    optimum = reference.affine(
        channel[allowed],
        moves[:, allowed],
        lambda x: [x >= 0, x <= 1],
        cost=cost[allowed],
        budget=budget,
    )

    def rescaled(scale):
        reach = scale()

        def arrays(share):
            new = {"channel": _erased(channel, share, shape[1]), "reach": reach}
            return new | {"perturbations": _erased(moves, share, shape[1], 0) / reach}

        return _instance(scale, optimum, cost, budget, arrays)

    return rescaled


def build_intervals(lower, upper, **data):
    return jb.ChannelCapacity(**data, uncertainty=jb.IntervalUncertainty(lower, upper))


def intervals(rng, flaw, shape):
    channel, (cost, budget, allowed) = _channel(rng, flaw, shape), _budget(rng, shape[0])
    width = rng.choice([1 / 256, 1 / 32])
    rows = {"channel": channel, "lower": channel - width, "upper": channel + width}
    optimum = reference.intervals(
        rows["lower"][allowed], rows["upper"][allowed], cost=cost[allowed], budget=budget
    )

    def arrays(share):
        return {name: _erased(x, share, shape[1]) for name, x in rows.items()}

    return lambda scale: _instance(scale, optimum, cost, budget, arrays)


def build_balls(radius, **data):
    return jb.ChannelCapacity(**data, uncertainty=jb.KLUncertainty(radius))


def balls(rng, flaw, shape):
    """Erasures would change the balls, so only the costs are scaled."""
    channel, (cost, budget, allowed) = _channel(rng, flaw, shape), _budget(rng, shape[0])
    radius, used = rng.choice([1 / 1024, 1 / 64]), channel[allowed].any(axis=0)
    optimum = reference.kl_balls(
        channel[allowed][:, used], radius, cost=cost[allowed], budget=budget
    )

    def rescaled(scale):
        c = scale()
        new = {"channel": channel, "radius": radius, "cost": c * cost, "budget": c * budget}
        return Instance.scaled(new, optimum)

    return rescaled


def build_compound(channels, **data):
    return jb.ChannelCapacity(**data, uncertainty=jb.FiniteUncertainty(channels))


def compound(rng, flaw, shape):
    channel, (cost, budget, allowed) = _channel(rng, flaw, shape), _budget(rng, shape[0])
    others = np.stack([channel, _channel(rng, "none", shape)])
    optimum = reference.compound(channel[allowed], others[1:, allowed], cost[allowed], budget)

    def arrays(share):
        rows = {"channel": channel, "channels": others}
        return {name: _erased(x, share, shape[1]) for name, x in rows.items()}

    return lambda scale: _instance(scale, optimum, cost, budget, arrays)


def rate(rng, flaw, shape):
    source, distortion = distribution(rng, shape[0]), matrix(rng, flaw, shape, 0, 2)
    least, most = source @ distortion.min(axis=1), (source @ distortion).min()
    budget = least + rng.choice([0, 1 / 8, 1 / 2, 1]) * (most - least)
    if budget == most:  # One output stands for every symbol.
        optimum = 0.0
    else:
        usable = (budget > least) | (distortion == distortion.min(axis=1, keepdims=True))
        optimum = reference.rate(source, np.where(usable, distortion, np.inf), budget)

    def rescaled(scale):
        c = scale()
        new = {"source": source, "distortion": c * distortion, "budget": c * budget}
        return Instance.scaled(new, optimum)

    return rescaled
