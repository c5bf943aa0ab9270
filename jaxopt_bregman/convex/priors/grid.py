"""Differences between neighbours on a grid, and their norms.

Values on edges are a tuple with one array for each axis, one shorter than the grid along it.
"""

import abc
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.algebra import Real, ratio, root, total
from ...numerics.operators import LinearOperator
from ..extent import Extent, Extents
from ..function import ConvexFunction, at_most, indicator

Edges = tuple[Array, ...]


def leaving(edges: Array, axis: int) -> Array:
    """For each pixel, the value on its edge to the next one, or zero."""
    return jnp.pad(edges, [(0, int(k == axis)) for k in range(edges.ndim)])


def arriving(edges: Array, axis: int) -> Array:
    """For each pixel, the value on its edge from the one before, or zero."""
    return jnp.pad(edges, [(int(k == axis), 0) for k in range(edges.ndim)])


def tails(pixels: Array, axis: int) -> Array:
    """For each edge, the value at its first pixel."""
    return jax.lax.slice_in_dim(pixels, 0, -1, axis=axis)


def heads(pixels: Array, axis: int) -> Array:
    """For each edge, the value at its second pixel."""
    return jax.lax.slice_in_dim(pixels, 1, None, axis=axis)


class Differences(LinearOperator):
    """Forward differences along `axes`, times `factors` of at most one if those are given."""

    shape: tuple[int, ...] = eqx.field(static=True)
    dtype: Any = eqx.field(static=True)
    axes: tuple[int, ...] = eqx.field(static=True)
    factors: Edges | None = None

    def apply(self, x: Array) -> Edges:
        return self._scaled(tuple(heads(x, axis) - tails(x, axis) for axis in self.axes))

    def adjoint(self, y: Edges) -> Array:
        pairs = zip(self._scaled(y), self.axes, strict=True)
        return functools.reduce(jnp.add, (arriving(*pair) - leaving(*pair) for pair in pairs))

    def input_zeros(self) -> Array:
        return jnp.zeros(self.shape, self.dtype)

    def norm(self, source: float = 2, target: float = 2) -> Array:
        if (source, target) != (2, 2):
            return super().norm(source, target)
        largest = sum(2 + 2 * math.cos(math.pi / self.shape[axis]) for axis in self.axes)
        return jnp.asarray(math.sqrt(largest), self.dtype)

    def _scaled(self, y: Edges) -> Edges:
        return y if self.factors is None else tuple(map(jnp.multiply, y, self.factors))


class EdgeNorm(ConvexFunction):
    """A weighted sum of norms of groups of edges."""

    @abc.abstractmethod
    def project(self, y: Edges, step: Real = 1.0) -> Edges:
        """The nearest point of the dual ball, magnified by `step`."""

    @abc.abstractmethod
    def contains(self, y: Edges) -> Array:
        """Whether y is in the dual ball."""

    @abc.abstractmethod
    def shrinkage(self, y: Edges) -> Array:
        """The largest factor, up to one, that brings y into the dual ball."""

    def conjugate(self, y: Edges) -> Array:
        return indicator(self.contains(y), y[0])

    def prox(self, x: Edges, step: Real = 1.0) -> Edges:
        return tuple(map(jnp.subtract, x, self.project(x, step)))

    def dual(self) -> ConvexFunction:
        return _DualBall(self)

    @property
    def homogeneous(self) -> bool:
        return True

    def _extents(self) -> Extents:
        return Extents(Extent.EVERYWHERE, Extent.AT_ZERO)


class _DualBall(ConvexFunction):
    norm: EdgeNorm

    def value(self, x: Edges) -> Array:
        return self.norm.conjugate(x)

    def conjugate(self, y: Edges) -> Array:
        return self.norm.value(y)

    def prox(self, x: Edges, step: Real = 1.0) -> Edges:
        return self.norm.project(x)


class EachEdge(EdgeNorm):
    """Σ weights·|x|."""

    weights: Edges

    _extents = EdgeNorm._extents

    def value(self, x: Edges) -> Array:
        return total([w * jnp.abs(part) for w, part in zip(self.weights, x, strict=True)])

    def project(self, y: Edges, step: Real = 1.0) -> Edges:
        def clip(part: Array, weight: Array) -> Array:
            limit = step * weight
            return jnp.where(part >= limit, limit, jnp.where(part <= -limit, -limit, part))

        return tuple(map(clip, y, self.weights))

    def contains(self, y: Edges) -> Array:
        inside = [jnp.all(at_most(abs(part), w)) for part, w in zip(y, self.weights, strict=True)]
        return jnp.all(jnp.stack(inside))

    def shrinkage(self, y: Edges) -> Array:
        pairs = zip(y, self.weights, strict=True)
        factors = [jnp.min(ratio(w, jnp.abs(part), 1), initial=1) for part, w in pairs]
        return functools.reduce(jnp.minimum, factors)


class EachPixel(EdgeNorm):
    """Σ weights·‖the edges that leave a pixel‖, over all channels if their axis is given."""

    weights: Array
    axes: tuple[int, ...] = eqx.field(static=True)
    channel_axis: int | None = eqx.field(static=True)

    _extents = EdgeNorm._extents

    def terms(self, x: Edges) -> Array:
        """The summand of each pixel."""
        return self.weights * root(self._squares(x))

    def value(self, x: Edges) -> Array:
        return jnp.sum(self.terms(x))

    def project(self, y: Edges, step: Real = 1.0) -> Edges:
        squares, limit = self._squares(y), step * self.weights
        outside = squares > limit**2
        factor = jnp.where(outside, limit * jax.lax.rsqrt(jnp.where(outside, squares, 1)), 1)
        return tuple(part * tails(factor, axis) for part, axis in zip(y, self.axes, strict=True))

    def contains(self, y: Edges) -> Array:
        return jnp.all(at_most(self._squares(y), self.weights**2))

    def shrinkage(self, y: Edges) -> Array:
        return jnp.min(ratio(self.weights, root(self._squares(y)), 1), initial=1)

    def _squares(self, x: Edges) -> Array:
        squares = _pooled([part * part for part in x], self.axes, jnp.add)
        axis = self.channel_axis
        return squares if axis is None else jnp.sum(squares, axis, keepdims=True)


def split_weights(
    weights: Edges, axes: tuple[int, ...], channel_axis: int | None
) -> tuple[Array, Edges]:
    """Weights on edges as the largest at each pixel, and each edge's share of that."""
    largest = _pooled(weights, axes, jnp.maximum)
    if channel_axis is not None:
        largest = jnp.max(largest, channel_axis, keepdims=True)
    shares = (ratio(w, tails(largest, axis)) for w, axis in zip(weights, axes, strict=True))
    return largest, tuple(shares)


def _pooled(edges: Sequence[Array], axes: Sequence[int], combine: Callable) -> Array:
    return functools.reduce(combine, map(leaving, edges, axes))
