"""The duality gap of min g(x) + h(Ax), from the values and the prox of g and h alone.

    −g*(−Aᵀy) − h*(y)  <=  optimum  <=  g(x) + h(Ax),    for every x and y.

Up to sign both bounds have the form own(p) + other(image), with `image` linear in p, so one routine
serves both.

A bound is infinite when the image lies outside the domain of `other`. If shrinking p towards zero
cures that, as for norms and balls, the bound is that of the shrunken point. Equalities and cones
cannot be met in this way. There, the bound is that of the nearest image, plus the distance to it
priced at twice the opponent's norm, and the distance is reported as infeasibility. That is a proof
unless every solution is more than twice as long as the opponent's point, so it is used only once
the constraint nearly holds.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from ...core.certificate import Finding
from ...core.control_flow import select, when
from ...numerics.algebra import inner, ratio, scale, subtract
from ..function import SLACK, ConvexFunction
from .problem import FenchelProblem

_NEARLY = 1e-3  # The violation below which a constraint nearly holds.
_PROBES = 4  # Random points that measure the scale of each row of the operator.


class _Side(NamedTuple):
    own: ConvexFunction
    other: ConvexFunction
    apply: Callable[[PyTree], PyTree]
    point: PyTree
    image: PyTree

    def objective(self, factor: Array | float) -> tuple[Array, Array]:
        """The two terms of the bound at a multiple of the point."""
        own = self.own.value(scale(factor, self.point))
        return own, self.other.value(scale(factor, self.image))


class _Bound(NamedTuple):
    value: Array  # The objective with the image moved into the domain.
    bound: Array
    violation: Array
    violation_counts: Array  # Whether the bound depends on the violation being small.


def examine(parts: FenchelProblem, x: PyTree, y: PyTree) -> Finding:
    """Certify a pair, which need not lie in the domains of g and h*."""
    g, h, operator = parts
    inside, y = _brought_in(g, x), _brought_in(h.dual(), y)

    def pull(y: PyTree) -> PyTree:
        return scale(-1, operator.adjoint(y))

    primal = _Side(g, h, operator.apply, inside, operator.apply(inside))
    dual = _Side(h.dual(), g.dual(), pull, y, pull(y))
    upper, lower = _bound(primal, y), _bound(dual, inside)
    gap = jnp.maximum(upper.value + lower.bound, upper.bound - upper.value)
    moved = ratio(_largest(subtract(x, inside)), jnp.maximum(_largest(x), _largest(inside)))
    violations = moved, upper.violation, jnp.where(lower.violation_counts, lower.violation, 0)
    coupling = _length(y) * _length(primal.image) + _length(inside) * _length(dual.image)
    return Finding.of(
        upper.value,
        jnp.where(jnp.isinf(upper.value), jnp.inf, gap),
        functools.reduce(jnp.maximum, violations),
        unbounded=_falls_for_ever(primal, coupling),
        infeasible=_falls_for_ever(dual, coupling),
    )


def _slack(point: PyTree) -> float:
    """All but a few of the roundings by which a set lets a point lie outside it."""
    return (SLACK - 4) * float(jnp.finfo(jax.tree.leaves(point)[0].dtype).eps)


def _strays(f: ConvexFunction, point: PyTree) -> Array:
    """Whether it is outside the domain, if only by the slack, which would bias a bound."""
    larger, smaller = (f.value(scale(1 + way * _slack(point), point)) for way in (1, -1))
    return jnp.isinf(larger) | jnp.isinf(smaller)


def _brought_in(f: ConvexFunction, point: PyTree) -> PyTree:
    return when(_strays(f, point), lambda: f.nearest(point), point)


def _bound(side: _Side, opponent: PyTree) -> _Bound:
    own, other = side.objective(1.0)

    def repaired() -> _Bound:
        near = side.other.nearest(side.image)
        value, miss = own + side.other.value(near), subtract(side.image, near)
        size = jax.tree.map(lambda *xs: sum(map(jnp.abs, xs)), near, miss, _typical_image(side))
        violation = _largest(jax.tree.map(ratio, miss, size))
        factor = _largest_feasible(side)
        shrunk = jnp.add(*side.objective(factor))
        shrunk = jnp.where(jnp.isnan(shrunk), jnp.inf, shrunk)
        priced = value + 2 * _length(opponent) * _length(miss)
        relies = (violation <= _NEARLY) & ((factor < 0.5) | jnp.isinf(shrunk)) & (priced < shrunk)
        return _Bound(value, jnp.where(relies, priced, shrunk), violation, relies)

    exact = _Bound(own + other, own + other, jnp.zeros_like(own), jnp.bool_(False))
    return when(jnp.isinf(other) | _strays(side.other, side.image), repaired, exact)


def _largest_feasible(side: _Side) -> Array:
    """The largest factor in [0, 1] that brings the image into the domain, by bisection."""
    dtype, slack = jax.tree.leaves(side.image)[0].dtype, _slack(side.image)

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        inside = jnp.isfinite(side.other.value(scale(middle * (1 + slack), side.image)))
        return select(inside, (middle, bracket[1]), (bracket[0], middle))

    start = jnp.zeros((), dtype), jnp.ones((), dtype)
    return jax.lax.fori_loop(0, jnp.finfo(dtype).nmant, halve, start)[0]


def _typical_image(side: _Side) -> PyTree:
    """The size of each entry of the image, for a random point as long as ours."""
    flat, unravel = ravel_pytree(side.point)
    probes = jax.random.normal(jax.random.key(0), (_PROBES, flat.size), flat.dtype)
    images = jax.vmap(lambda probe: side.apply(unravel(probe)))(probes)
    size = jnp.sqrt(jnp.mean(flat * flat))
    return jax.tree.map(lambda image: size * jnp.mean(jnp.abs(image), axis=0), images)


def _falls_for_ever(side: _Side, coupling: Array) -> Array:
    """Whether the objective still falls at a huge multiple of the point, beyond any rounding."""
    info = jnp.finfo(coupling.dtype)
    # As far as a square can be taken, so that no solution of a badly scaled problem lies beyond.
    far = ratio(float(info.max) ** 0.5 / 4, jnp.maximum(_length(side.point), _length(side.image)))
    before, after = jnp.stack(side.objective(far / 2)), jnp.stack(side.objective(far))
    noise = float(info.eps) ** 0.5 * (jnp.sum(jnp.abs(after)) + far * coupling)
    return jnp.isfinite(noise) & (jnp.sum(after) - jnp.sum(before) < -noise)


def _length(tree: PyTree) -> Array:
    return jnp.sqrt(inner(tree, tree))


def _largest(tree: PyTree) -> Array:
    return functools.reduce(jnp.maximum, (jnp.max(jnp.abs(x)) for x in jax.tree.leaves(tree)))
