"""Denoising problems in CVXPY, written pixel by pixel."""

import itertools

import cvxpy as cp
import numpy as np

from tests.conic import solve_conic


def blocks(*shape, seed=0):
    """Two plateaus with noise."""
    steps = np.indices(shape).sum(axis=0) >= sum(shape) // 2
    return 3.0 * steps + np.random.default_rng(seed).normal(size=shape)


def total_variation(
    observed, t, weights=1.0, *, isotropic=False, channel_axis=None, couple_channels=False
):
    """`weights` broadcast to the pixels, or are a tuple with one entry for each axis."""
    shape, u = observed.shape, cp.Variable(observed.size)
    axes = [k for k in range(len(shape)) if channel_axis is None or k != channel_axis % len(shape)]
    index, groups = np.arange(observed.size).reshape(shape), {}
    for (number, axis), here in itertools.product(enumerate(axes), np.ndindex(shape)):
        unit = np.arange(len(shape)) == axis
        if here[axis] + 1 < shape[axis]:
            if isinstance(weights, tuple):
                weight = np.broadcast_to(weights[number], np.subtract(shape, unit))[here]
            else:
                weight = np.broadcast_to(weights, shape)[here]
            place = tuple(here[k] for k in axes) if couple_channels else here
            difference = u[index[tuple(here + unit)]] - u[index[here]]
            groups.setdefault(place, []).append(weight * difference)
    prior = sum(cp.norm(cp.hstack(group), 2 if isotropic else 1) for group in groups.values())
    return solve_conic(cp.Minimize(cp.sum_squares(u - observed.ravel()) / (2 * t) + prior), [])


def truncated(observed, t, weights, threshold, power=1, edges=None):
    """The least over all sets of cut edges. The default graph is a chain."""
    edges = np.array(list(itertools.pairwise(range(len(observed)))) if edges is None else edges)
    u, weights = cp.Variable(len(observed)), np.broadcast_to(weights, len(edges))
    terms = cp.abs(u[edges[:, 0]] - u[edges[:, 1]]) ** power

    def optimum(cut):
        kept = cp.sum_squares(u - observed) / (2 * t) + (weights * ~cut) @ terms
        return solve_conic(cp.Minimize(kept), []) + weights @ cut * threshold**power

    return min(map(optimum, np.array(list(itertools.product([False, True], repeat=len(edges))))))
