"""The posterior under a separable prior, by adaptive Clenshaw–Curtis panels for each entry.

The panels are placed without derivatives: first around the best peak on either side of x, then by
halving whichever has the largest error. The sum over them can be differentiated to any order.
Arrays of points have one axis more than x, in front.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ....numerics.algebra import dot
from .result import Posterior

_PANELS = 48  # A kink away from zero and from the peaks takes about 15.
_NEGLIGIBLE = 40  # A rise in energy, in units of ε.
_ZOOMS = 28  # Each narrows the place of a peak four times.
_OCTAVES = np.arange(-44, 45)  # The distances that are searched, in powers of two of √(t·ε).

Energy = Callable[[Array], Array]


class _Panels(NamedTuple):
    starts: Array
    ends: Array
    masses: Array
    errors: Array
    used: Array


def _rule(order: int) -> np.ndarray:
    """The weights for the nodes (1 − cos(kπ/order))/2 on [0, 1]."""
    k = np.arange(order + 1)
    moments = np.where(k % 2, 0, 1 / np.where(k == 1, 1, 1 - k**2))
    return np.linalg.solve(np.cos(np.outer(k, k) * np.pi / order), moments)


_NODES, _WEIGHTS = (1 - np.cos(np.arange(33) * np.pi / 32)) / 2, _rule(32)
_ERROR_WEIGHTS = _WEIGHTS - np.insert(_rule(16), np.arange(1, 17), 0)


def integrate(f: Energy, lower: Array, upper: Array, x: Array, t: Array, eps: Array) -> Posterior:
    """For the prior Σ f(u) between the bounds, at the viscosity `eps`."""

    def energy(u: Array) -> Array:
        return (u - x[None]) ** 2 / (2 * t) + jax.vmap(f)(u)

    def frozen(u: Array) -> Array:
        values = jax.lax.stop_gradient(energy(u))
        return jnp.where(jnp.isfinite(values), values, jnp.inf)

    low, high = jnp.broadcast_to(lower, x.shape), jnp.broadcast_to(upper, x.shape)
    fixed = jax.lax.stop_gradient((low, high, x, t, eps))
    centre, breaks = _landmarks(frozen, *fixed)
    floor = frozen(centre[None])
    panels = _refined(lambda u: jnp.exp((floor - frozen(u)) / fixed[-1]), breaks)

    def moments(start: Array, end: Array) -> Array:
        start, end = jnp.where(start <= low, low, start), jnp.where(end >= high, high, end)
        u = _nodes(start, end)
        alive = jnp.isfinite(frozen(u))
        u = jnp.where(alive, u, centre[None])
        density = jnp.where(alive, jnp.exp((floor - energy(u)) / eps), 0) * (end - start)[None]
        return jnp.stack([_weighted(_WEIGHTS, density * (u - centre[None]) ** k) for k in range(3)])

    @jax.checkpoint
    def add(total: Array, panel: tuple[Array, Array, Array]) -> tuple[Array, None]:
        used, *ends = panel
        return jax.lax.cond(used, lambda: total + moments(*ends), lambda: total), None

    each = jnp.arange(_PANELS, dtype=jnp.int32) < panels.used, panels.starts, panels.ends
    (mass, first, second), _ = jax.lax.scan(add, jnp.zeros((3, *x.shape), x.dtype), each)
    shift = first / mass
    variance = second / mass - shift**2
    error = jax.lax.stop_gradient(jnp.sum(panels.errors, 0) / mass * jnp.sqrt(variance))
    value = floor[0] - eps * jnp.log(mass / jnp.sqrt(2 * math.pi * t * eps))
    return Posterior(centre + shift, variance, error, jnp.sum(value))


def _landmarks(
    energy: Energy, lower: Array, upper: Array, x: Array, t: Array, eps: Array
) -> tuple[Array, Array]:
    """The highest peak, and sorted points between which the density has no narrow feature."""
    reach = _column(np.append(0, 2.0**_OCTAVES), x) * jnp.sqrt(t * eps)

    def inside(u: Array) -> Array:
        return jnp.clip(u, lower[None], upper[None])

    def around_best(u: Array) -> tuple[Array, Array, Array]:
        best = jnp.argmin(energy(u), axis=0)
        return (
            _at(u, jnp.maximum(best - 1, 0)),
            _at(u, best),
            _at(u, jnp.minimum(best + 1, len(u) - 1)),
        )

    def zoom(_: Array, points: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        a, b, c = (point[None] for point in points)
        way = _column(np.arange(4) / 4, x)
        return around_best(jnp.concatenate([a + way * (b - a), b + way * (c - b), c]))

    def peak(sign: Array) -> Array:
        start = around_best(inside(inside(x[None]) + sign * reach))
        return jax.lax.fori_loop(0, _ZOOMS, zoom, start)[1]

    def edge(pair: tuple[Array, Array]) -> Array:
        """Just beyond the farthest point that is not negligible beside a peak."""
        u = inside(pair[0][None] + pair[1] * reach)
        values = energy(u)
        beyond = len(u) - jnp.argmax((values <= values[:1] + _NEGLIGIBLE * eps)[::-1], axis=0)
        return _at(u, jnp.minimum(beyond, len(u) - 1))

    signs = jnp.array([-1, 1], x.dtype)
    peaks = jax.lax.map(peak, signs)
    # Kinks and spikes are most often at zero.
    peaks = jnp.concatenate([peaks, inside(jnp.zeros_like(x)[None])])
    heights = energy(peaks)
    centre = _at(peaks, jnp.argmin(heights, axis=0))
    matters = heights <= jnp.min(heights, axis=0, keepdims=True) + 2 * _NEGLIGIBLE * eps
    peaks = jnp.where(matters, peaks, centre[None])
    edges = jax.lax.map(edge, (jnp.repeat(peaks, 2, axis=0), jnp.tile(signs, len(peaks))))
    return centre, jnp.sort(jnp.concatenate([peaks, edges]), axis=0)


def _refined(density: Energy, breaks: Array) -> _Panels:
    def measured(ends: tuple[Array, Array]) -> tuple[Array, Array]:
        values = density(_nodes(*ends)) * (ends[1] - ends[0])[None]
        return _weighted(_WEIGHTS, values), jnp.abs(_weighted(_ERROR_WEIGHTS, values))

    def unfinished(p: _Panels) -> Array:
        allowed = float(jnp.finfo(breaks.dtype).eps) ** 0.7 * jnp.sum(p.masses, 0)
        return (p.used < _PANELS) & jnp.any(jnp.sum(p.errors, 0) > allowed)

    def halve(p: _Panels) -> _Panels:
        worst = jnp.argmax(p.errors, axis=0)
        start, end = _at(p.starts, worst), _at(p.ends, worst)
        ends = jnp.stack([start, (start + end) / 2]), jnp.stack([(start + end) / 2, end])

        def placed(old: Array, halves: Array) -> Array:
            replaced = jnp.put_along_axis(old, worst[None], halves[:1], axis=0, inplace=False)
            return replaced.at[p.used].set(halves[1])

        starts, ends_, masses, errors = map(placed, p[:4], (*ends, *jax.lax.map(measured, ends)))
        return _Panels(starts, ends_, masses, errors, p.used + 1)

    first = breaks[:-1], breaks[1:]
    room = [(0, _PANELS + 1 - len(breaks))] + [(0, 0)] * (breaks.ndim - 1)
    starts, ends, masses, errors = (
        jnp.pad(x, room) for x in (*first, *jax.lax.map(measured, first))
    )
    start = _Panels(starts, ends, masses, errors, jnp.int32(len(breaks) - 1))
    return jax.lax.while_loop(unfinished, halve, start)


def _nodes(start: Array, end: Array) -> Array:
    """The outer ones are just inside, so that a term such as u·log u is not taken at zero."""
    eps = float(jnp.finfo(start.dtype).eps)
    return start[None] + _column(np.clip(_NODES, eps, 1 - eps), start) * (end - start)[None]


def _weighted(weights: np.ndarray, values: Array) -> Array:
    flat = values.reshape(len(values), -1)
    return dot(jnp.asarray(weights, values.dtype), flat).reshape(values.shape[1:])


def _column(values: np.ndarray, like: Array) -> Array:
    return jnp.asarray(values, like.dtype).reshape(-1, *(1,) * like.ndim)


def _at(points: Array, index: Array) -> Array:
    return jnp.take_along_axis(points, index[None], axis=0)[0]
