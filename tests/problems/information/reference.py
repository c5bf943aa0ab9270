"""Channels, and their capacities and rates from a conic solver."""

import cvxpy as cp
import numpy as np
from scipy.special import entr

from tests.conic import solve_conic


def normalised(x):
    return x / x.sum(axis=-1, keepdims=True)


def channels(*shape, seed=0):
    return normalised(np.random.default_rng(seed).uniform(1, 2.5, shape) ** 4)


def information(p, channel):
    return entr(p @ channel).sum() - p @ entr(channel).sum(axis=1)


def capacity(channel, constraints=(), cost=None, budget=None, support=True):
    """The least radius of a divergence ball that holds the rows. `channel` may be a variable."""
    output, radius, price = cp.Variable(channel.shape[1]), cp.Variable(), cp.Variable(nonneg=True)
    terms = [np.flatnonzero(row) for row in np.broadcast_to(support, channel.shape)]
    divergences = cp.hstack(
        [cp.sum(cp.rel_entr(channel[n, m], output[m])) for n, m in enumerate(terms)]
    )
    saved = 0 if cost is None else price * (budget - cost)
    rules = [divergences + saved <= radius, cp.sum(output) == 1, *constraints]
    return solve_conic(cp.Minimize(radius), rules)


def affine(channel, perturbations, within, **budget):
    """`within` gives the constraints on the coefficients."""
    x = cp.Variable(len(perturbations))
    moved = channel + sum(x[s] * perturbation for s, perturbation in enumerate(perturbations))
    return capacity(moved, within(x), **budget)


def simplex(x):
    return [x >= 0, cp.sum(x) == 1]


def hull(channel, others, **budget):
    return affine(0 * channel, [channel, *others], simplex, **budget)


def intervals(lower, upper, **budget):
    rows = cp.Variable(lower.shape, nonneg=True)
    return capacity(rows, [rows >= lower, rows <= upper, cp.sum(rows, axis=1) == 1], **budget)


def kl_balls(channel, radius, **budget):
    rows = cp.multiply(cp.Variable(channel.shape), channel > 0)
    rules = [cp.sum(rows, axis=1) == 1]
    for row, own, limit in zip(rows, channel, np.broadcast_to(radius, len(channel)), strict=True):
        rules += [cp.sum(cp.rel_entr(row[own > 0], own[own > 0])) <= limit]
    return capacity(rows, rules, support=channel > 0, **budget)


def compound(channel, others, cost=None, budget=None):
    p = cp.Variable(len(channel), nonneg=True)
    each = [cp.sum(cp.entr(p @ Q)) - p @ entr(Q).sum(axis=1) for Q in [channel, *others]]
    rules = [cp.sum(p) == 1] + ([] if cost is None else [p @ cost <= budget])
    return solve_conic(cp.Maximize(cp.min(cp.hstack(each))), rules)


def rate(source, distortion, budget):
    joint, allowed = cp.Variable(distortion.shape, nonneg=True), np.isfinite(distortion)
    independent = source[:, None] @ cp.sum(joint, axis=0, keepdims=True)
    rules = [cp.sum(joint, axis=1) == source, cp.multiply(joint, 1.0 - allowed) == 0]
    rules += [cp.sum(cp.multiply(joint, np.where(allowed, distortion, 0))) <= budget]
    return solve_conic(cp.Minimize(cp.sum(cp.rel_entr(joint, independent))), rules)
