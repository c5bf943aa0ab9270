"""Linear models, maximum entropy and games, with their scaling laws."""

import numpy as np
from scipy.special import logsumexp

import jaxopt_bregman as jb
from tests.problems.games import reference as games
from tests.problems.glm import reference as glms
from tests.problems.maxent import reference as maxents
from tests.properties.draws import Instance, distribution, matrix, uniform

# Pairs (l1, l2).
PENALTIES = [(1 / 16, 0.0), (0.0, 1 / 8), (1 / 32, 1 / 16), (0.0, 0.0)]


def _responses(rng, family, samples, least):
    """With a `least` count of one, no ray lowers a Poisson or multinomial loss for ever."""
    if family == "gaussian":
        return uniform(rng, -2, 2, samples)
    if family == "logistic":
        return np.arange(samples) % 2.0
    counts = rng.integers(least, 4, (samples, 3)).astype(float)
    counts[0] += 1
    return counts[:, 0] if family == "poisson" else counts


def glm(rng, flaw, shape, *, family, fit_intercept=True, ball=False):
    (samples, features), (l1, l2) = shape, PENALTIES[rng.integers(4 if shape[0] > 1 else 3)]
    X, free = matrix(rng, flaw, shape), l1 == l2 == 0
    if free and family == "logistic":
        X[1::2] = X[::2]  # Each point has both labels, so nothing separates them.
    data = {"X": X, "y": _responses(rng, family, samples, int(free)), "l1": l1, "l2": l2}
    data["sample_weight"] = uniform(rng, 0.5, 2, samples)
    data["penalty_factor"] = uniform(rng, 0.5, 2, features)
    data |= {"radius": uniform(rng, 0.25, 2)} if ball else {}
    optimum = glms.conic_optimum(**data, family=family, fit_intercept=fit_intercept)

    def rescaled(scale):
        new = data | {"sample_weight": scale() * data["sample_weight"]}
        if (l1 and l2) or ball:
            c = scale()
            new |= {"X": c * X, "l1": c * l1, "l2": c * c * l2}
            new |= {"radius": data["radius"] / c} if ball else {}
        else:
            c = scale.each(features)
            new |= {"X": c * X, "penalty_factor": (c * c if l2 else c) * data["penalty_factor"]}
        s, y = scale(), data["y"]
        if family == "gaussian":
            shift = scale.shift() * fit_intercept
            new |= {"y": s * (y + shift), "l1": s * new["l1"]}
            new |= {"radius": s * new["radius"]} if ball else {}
            return Instance.scaled(new, optimum, s * s, shift)
        if family == "poisson" and fit_intercept:  # The intercept grows by log s.
            new |= {"y": s * y, "l1": s * new["l1"], "l2": s * new["l2"]}
            drop = np.log(s) * np.average(y, weights=data["sample_weight"])
            instance = Instance.scaled(new, optimum, s, abs(drop))
            return instance._replace(optimum=s * (optimum - drop))
        return Instance.scaled(new | ({"y": s * y} if family == "multinomial" else {}), optimum)

    return rescaled


def maxent(rng, flaw, shape):
    (points, width), (l1, l2) = shape, PENALTIES[rng.integers(4)]
    features, prior = matrix(rng, flaw, shape), uniform(rng, 0.5, 2, points)
    if l1 == l2 == 0 and rng.random() < 0.5:  # The targets are a corner of the hull.
        features[0, 0] = 5
        targets, optimum = features[0], np.log(prior.sum() / prior[0])
    else:
        targets = distribution(rng, points) @ features
        optimum = maxents.conic_value(features, targets, prior, l1, l2)

    def rescaled(scale):
        c, shift = np.full(width, scale()) if l2 else scale.each(width), scale.shift() / 64
        shift = np.floor(shift)  # The targets have eleven binary places.
        new = {"features": c * (features + shift), "targets": c * (targets + shift)}
        new |= {"prior": scale() * prior, "l1": c * l1, "l2": c[0] ** 2 * l2}
        return Instance.scaled(new, optimum, terms=shift)

    return rescaled


def build_grouped(weights, **data):
    return jb.MaxEnt(**data, potential=jb.GroupL1(maxents.GROUPS, weights))


def grouped(rng, flaw, shape):
    """Maximum entropy under a group norm."""
    features, weights = matrix(rng, flaw, shape), uniform(rng, 1 / 32, 1 / 4, 3)
    data = {"features": features, "targets": distribution(rng, shape[0]) @ features}
    optimum = maxents.conic_value(**data, potential=maxents.group_norm(weights))

    def rescaled(scale):
        c = scale()
        return Instance.scaled(
            {k: c * x for k, x in (data | {"weights": weights}).items()}, optimum
        )

    return rescaled


def game(rng, flaw, shape):
    payoff = matrix(rng, flaw, shape)
    temperature = np.array([(0, 0), (0, 0), (1 / 64, 1 / 64), (1, 1), (0.5, 0)][rng.integers(5)])
    if shape[1] == 1 and temperature[0]:  # The conic solver is less accurate than usual here.
        optimum = temperature[0] * logsumexp(payoff / temperature[0])
    else:
        optimum = games.conic_value(payoff, temperature)

    def rescaled(scale):
        c, shift = scale(), scale.shift()
        if scale.rng.random() < 0.3:  # A fair game, whose payoffs cancel in its value.
            shift = -round(optimum * 2**20) / 2**20
        new = {"payoff": c * (payoff + shift), "temperature": c * temperature}
        return Instance.scaled(new, optimum, c, shift)._replace(optimum=c * (optimum + shift))

    return rescaled
