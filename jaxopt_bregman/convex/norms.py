"""Norms that tie entries together: the Euclidean one, the group lasso and the maximum."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..core.checks import Check, non_negative
from ..core.dlpack import imported
from ..numerics.algebra import Real, ratio, root
from ..numerics.roots import water_level
from .extent import Extent, Extents, ball_extent
from .function import ConvexFunction, at_most, indicator, numbers
from .sets import Ball


class L2(ConvexFunction):
    """The Euclidean norm weight·‖x‖₂. For half its square, use `SquaredNorm`."""

    weight: Real = numbers(default=1.0)

    def value(self, x: Array) -> Array:
        return self.weight * root(jnp.sum(x * x))

    def conjugate(self, y: Array) -> Array:
        return indicator(at_most(root(jnp.sum(y * y)), self.weight), y)

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        norm, reach = root(jnp.sum(x * x)), step * self.weight
        return x * jnp.where(norm < reach, 0, 1 - ratio(reach, norm))

    def dual(self) -> ConvexFunction:
        return Ball(self.weight)

    @property
    def homogeneous(self) -> bool:
        return True

    def checks(self, name: str) -> list[Check]:
        return [non_negative(f"{name}.weight", jnp.asarray(self.weight))]

    def _extents(self) -> Extents:
        return Extents(Extent.EVERYWHERE, ball_extent(self.weight))


class GroupL1(ConvexFunction):
    """Σ over groups of weights·‖x[group]‖₂, which sets whole groups to zero.

    Args:
        groups: A label for each entry of x.
        weights: A number, or one per group in the sorted order of the labels.
    """

    groups: Array
    count: int = eqx.field(static=True)
    weights: Real = numbers()

    def __init__(self, groups: Any, weights: Real = 1.0) -> None:
        labels, index = np.unique(np.asarray(imported(groups)), return_inverse=True)
        self.groups = jnp.asarray(index.reshape(np.shape(groups)), jnp.int32)
        self.weights, self.count = weights, len(labels)
        if np.shape(weights) not in ((), (self.count,)):
            raise ValueError(
                f"weights must be a number or have one entry for each of the {self.count} groups, "
                f"but has shape {np.shape(weights)}."
            )

    def value(self, x: Array) -> Array:
        return jnp.sum(self.weights * self._norms(x))

    def conjugate(self, y: Array) -> Array:
        return indicator(jnp.all(at_most(self._norms(y), self.weights)), y)

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        norms, reach = self._norms(x), step * self.weights
        return x * jnp.where(norms < reach, 0, 1 - ratio(reach, norms))[self.groups]

    @property
    def homogeneous(self) -> bool:
        return True

    def checks(self, name: str) -> list[Check]:
        return [non_negative(f"{name}.weights", jnp.asarray(self.weights))]

    def _extents(self) -> Extents:
        return Extents(Extent.EVERYWHERE, ball_extent(self.weights))

    def _norms(self, x: Array) -> Array:
        if x.shape != self.groups.shape:
            raise ValueError(f"groups has shape {self.groups.shape}, but x has shape {x.shape}")
        return root(jax.ops.segment_sum(jnp.ravel(x * x), jnp.ravel(self.groups), self.count))


class LInf(ConvexFunction):
    """The maximum norm weight·max |x|."""

    weight: Real = numbers(default=1.0)

    def value(self, x: Array) -> Array:
        return self.weight * jnp.max(jnp.abs(x))

    def conjugate(self, y: Array) -> Array:
        return indicator(at_most(jnp.sum(jnp.abs(y)), self.weight), y)

    def prox(self, x: Array, step: Real = 1.0) -> Array:
        level = jnp.maximum(water_level(jnp.abs(x), jnp.ones_like(x), step * self.weight), 0)
        return jnp.where(jnp.abs(x) > level, jnp.sign(x) * level, x)

    @property
    def homogeneous(self) -> bool:
        return True

    def checks(self, name: str) -> list[Check]:
        return [non_negative(f"{name}.weight", jnp.asarray(self.weight))]

    def _extents(self) -> Extents:
        return Extents(Extent.EVERYWHERE, ball_extent(self.weight))
