"""Bregman geometries: D(a, b) = φ(a) − φ(b) − ⟨∇φ(b), a − b⟩.

Each φ is 1-strongly convex in the norm named in its docstring. Solvers hold points in a
geometry's own coordinates, such as logarithms, in which nothing underflows.
"""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ..core.control_flow import select
from ..numerics.algebra import Real, inner, ratio, subtract, total


class Geometry(eqx.Module):
    """A Bregman divergence, with coordinates that suit it."""

    @abc.abstractmethod
    def encode(self, x: PyTree) -> PyTree:
        """The coordinates of a point."""

    @abc.abstractmethod
    def decode(self, coordinates: PyTree) -> PyTree:
        """The point with these coordinates."""

    @abc.abstractmethod
    def divergence(self, a: PyTree, b: PyTree) -> Array:
        """D(a, b), for points given by their coordinates."""


class Euclidean(Geometry):
    """The geometry of φ = ½‖x‖², for the ℓ₂ norm. Points are their own coordinates."""

    def encode(self, x: PyTree) -> PyTree:
        return x

    def decode(self, coordinates: PyTree) -> PyTree:
        return coordinates

    def divergence(self, a: PyTree, b: PyTree) -> Array:
        difference = subtract(a, b)
        return inner(difference, difference) / 2


class Entropy(Geometry):
    """The geometry of φ = Σ x log x on the simplex, for the ℓ₁ norm. Coordinates are logarithms."""

    def encode(self, x: Array) -> Array:
        return jnp.log(x)

    def decode(self, coordinates: Array) -> Array:
        return jnp.exp(coordinates)

    def divergence(self, a: Array, b: Array) -> Array:
        return jnp.sum(relative_entropy(a, b))


class BinaryEntropy(Geometry):
    """Binary entropy on a box, for the ℓ₂ norm. Coordinates are logits.

    With x = lower + width·p, φ = Σ (width²/4)·(p log p + (1 − p) log(1 − p)).
    """

    lower: Real = 0.0
    width: Real = 1.0

    def encode(self, x: Array) -> Array:
        width, info = jnp.asarray(self.width, x.dtype), jnp.finfo(x.dtype)
        p = jnp.clip(ratio(x - self.lower, width, 0.5), info.tiny, 1 - info.eps)
        return jnp.log(p) - jnp.log1p(-p)

    def decode(self, coordinates: Array) -> Array:
        return self.lower + self.width * jax.nn.sigmoid(coordinates)

    def divergence(self, a: Array, b: Array) -> Array:
        # A Bregman divergence equals its conjugate's with the arguments swapped.
        return jnp.sum(self.width**2 / 4 * softplus_divergence(a, b - a))


class Switched(Geometry):
    """`geometry`, or the Euclidean one where the traced flag `euclidean` is set."""

    geometry: Geometry
    euclidean: Array

    def encode(self, x: PyTree) -> PyTree:
        return select(self.euclidean, x, self.geometry.encode(x))

    def decode(self, coordinates: PyTree) -> PyTree:
        return select(self.euclidean, coordinates, self.geometry.decode(coordinates))

    def divergence(self, a: PyTree, b: PyTree) -> Array:
        return select(self.euclidean, Euclidean().divergence(a, b), self.geometry.divergence(a, b))


class Product(Geometry):
    """A pytree of geometries, one per block, for the root of the sum of the squared norms."""

    blocks: PyTree

    def encode(self, x: PyTree) -> PyTree:
        return blockwise(Geometry, lambda g, block: g.encode(block), self.blocks, x)

    def decode(self, coordinates: PyTree) -> PyTree:
        return blockwise(Geometry, lambda g, block: g.decode(block), self.blocks, coordinates)

    def divergence(self, a: PyTree, b: PyTree) -> Array:
        return total(blockwise(Geometry, lambda g, *pair: g.divergence(*pair), self.blocks, a, b))


def is_euclidean(geometry: Geometry) -> bool:
    """Whether it is, in all of its blocks."""
    if not isinstance(geometry, Product):
        return isinstance(geometry, Euclidean)
    blocks = jax.tree.leaves(geometry, lambda x: x is not geometry and isinstance(x, Geometry))
    return all(map(is_euclidean, blocks))


def blockwise(kind: type, apply: Callable[..., Any], parts: PyTree, *trees: PyTree) -> PyTree:
    """Map over a pytree whose leaves are of this `kind`, and the matching blocks of `trees`."""
    return jax.tree.map(apply, parts, *trees, is_leaf=lambda part: isinstance(part, kind))


def exp_remainder(t: Array) -> Array:
    """eᵗ − 1 − t, accurate near zero too."""
    return _series_or(t, 1, jnp.expm1(t) - t)


def _series_or(t: Array, factor: Real, direct: Array) -> Array:
    """factor·(eᵗ − 1 − t), by its series where `direct` would have lost more digits."""
    small = jnp.abs(t) < jnp.finfo(t.dtype).eps ** 0.25  # Where the two errors are about equal.
    return jnp.where(small, factor * (t * t * (1 / 2 + t * (1 / 6 + t / 24))), direct)


def relative_entropy(log_p: Array, log_q: Array) -> Array:
    """p log(p/q) − p + q in each entry, without cancellation when p is close to q."""
    shift = log_q - log_p
    p, q = jnp.exp(log_p), jnp.exp(log_q)
    terms = jnp.where(shift < 1, p * exp_remainder(shift), q - p * (1 + shift))
    return jnp.where(log_p == -jnp.inf, q, terms)


def known_relative_entropy(p: Array, q: Array, log_ratio: Array) -> Array:
    """`relative_entropy` where log(p/q) is known, which takes no logarithm or exponential."""
    return jnp.where(p > 0, _series_or(-log_ratio, p, p * log_ratio - (p - q)), q)


def shifted_relative_entropy(
    p: Array, log_q: Array, excess: Array, q: Array | None = None
) -> Array:
    """`relative_entropy` where p − q is known as `excess`, which keeps its digits near zero."""
    q = jnp.exp(log_q) if q is None else q
    near = jnp.abs(excess) < q / 2
    log_p = jnp.log(jnp.where(p > 0, p, 1))
    log_ratio = jnp.where(near, jnp.log1p(excess / jnp.where(near, q, 1)), log_p - log_q)
    return jnp.where(p > 0, _series_or(-log_ratio, p, p * log_ratio - excess), q)


def softplus_divergence(z: Array, move: Array) -> Array:
    """s(z + move) − s(z) − s′(z)·move for s = log(1 + exp), with an error of order eps·|move|."""
    # The divergence is unchanged by negating both arguments, so p can be kept below one half.
    p, move = jax.nn.sigmoid(-jnp.abs(z)), jnp.where(z > 0, -move, move)
    # s rises by log1p(p·expm1(move)). Beyond 80, exp overflows in float32, so there the product is
    # written (1 − p)·exp(move − |z|). Where that exponent too is beyond 80, s has the slope one.
    far = move > 80
    exponent = jnp.where(far, move - jnp.abs(z), move)
    capped = jnp.minimum(exponent, 80)
    growth = jnp.expm1(capped)
    rise = jnp.log1p(jnp.where(far, (1 - p) * (growth + 1), p * growth)) + (exponent - capped)
    return jnp.maximum(rise - p * move, 0)
