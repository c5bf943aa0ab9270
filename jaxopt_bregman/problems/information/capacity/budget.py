"""The inputs whose average cost is within a budget."""

import dataclasses
import math
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ....numerics.algebra import dot, ratio
from ....numerics.roots import bracket_root
from ..distributions import normalised, row_sums

_LEVEL = 16  # Costs up to so many times their spread are taken to have no constant in them.


class Budget(eqx.Module):
    """p·excess <= 0, where excess is the cost less the budget, in units of `scale`.

    The scale is the budget less the least cost, so the multiplier is at most log N (Postek and
    Ben-Tal, Proposition 7). Where that room is zero, the dearer inputs are not `allowed` at all. A
    budget that cannot bind has a zero `excess`.
    """

    excess: Array
    scale: Array
    allowed: Array
    binds: Array
    present: Array | None = None  # Which inputs are real, if others fill up a standard shape.

    may_bind: ClassVar[bool] = True

    @classmethod
    def of(cls, cost: Array, budget: Array) -> "Budget":
        """For a budget of at least the least cost."""
        least, most, limit = jax.lax.stop_gradient((jnp.min(cost), jnp.max(cost), budget))
        roomy = limit > least
        binds = roomy & (limit < most)
        scale = jnp.where(binds, limit - least, 1)
        # Costs that differ by a rounding are equal, unless that is much beside their spread.
        tie = jnp.minimum(rounding(least), rounding(most - least) * _LEVEL)
        allowed = roomy | (cost - least <= tie)
        return cls(jnp.where(binds, (cost - budget) / scale, 0), scale, allowed, binds)

    def among(self, present: Array) -> Self:
        """With only these inputs. The others must be copies of them."""
        return dataclasses.replace(self, allowed=self.allowed & present, present=present)

    @property
    def most_information(self) -> Array | float:
        """log N."""
        if self.present is None:
            return math.log(len(self.excess))
        return jnp.log(jnp.sum(self.present, dtype=self.scale.dtype))

    def centre(self) -> Array:
        """An input as even as possible that spends at most half of the room."""
        damped = jnp.where(self.allowed, 1 / jnp.maximum(1, 2 * (1 + self.excess)), 0)
        return self._within(normalised(jnp.where(self.binds, damped, jnp.sign(damped))), -0.25)

    def nearest(self, p: Array) -> Array:
        """A feasible input near p."""
        p = jnp.where(self.allowed, jnp.maximum(p, 0), 0)
        return self._within(normalised(jnp.where(jnp.any(p > 0), p, self._cheapest())), 0.0)

    def tilted(self, logits: Array, start: Array) -> tuple[Array, Array]:
        """softmax(logits − λ·excess), with the least λ >= 0 that makes it feasible."""

        def at(multiplier: Array) -> Array:
            return jax.nn.softmax(logits - multiplier * self.excess, where=self.allowed)

        def saving(multiplier: Array) -> tuple[Array, Array]:
            p = at(multiplier)
            mean = dot(p, self.excess)
            return -mean, dot(p, (self.excess - mean) ** 2)

        zero, eps = jnp.zeros_like(start), jnp.finfo(start.dtype).eps
        free = saving(zero)[0] >= 0
        root = bracket_root(saving, zero, zero + 1 / eps, start, 2 * eps, free).x
        multiplier = jnp.where(free, 0, root)
        return at(multiplier), multiplier

    def best_multiplier(self, divergences: Array) -> Array:
        """The λ >= 0 with the least max(divergences − λ·excess)."""

        def slope(multiplier: Array) -> tuple[Array, Array]:
            return -self.excess[jnp.argmax(divergences - multiplier * self.excess)], zero

        zero = jnp.zeros_like(self.scale)
        most = jnp.max(divergences) - jnp.min(divergences)
        return bracket_root(slope, zero, most, zero, 0.0, ~self.binds).x

    def _cheapest(self) -> Array:
        return normalised(
            (self.allowed & (self.excess == jnp.min(self.excess))).astype(self.scale.dtype)
        )

    def _within(self, p: Array, level: float) -> Array:
        """Mix in the cheapest inputs, whose excess is −1, until the mean is at most `level`."""
        mean = dot(p, self.excess)
        share = jnp.where(self.binds, ratio(jnp.maximum(mean - level, 0), 1 + mean), 0)
        return p + share * (self._cheapest() - p)


class Unlimited(Budget):
    """No cost at all, which is known before anything is compiled."""

    may_bind: ClassVar[bool] = False

    @classmethod
    def like(cls, p: Array) -> "Unlimited":
        """For inputs like p."""
        one = jnp.ones((), p.dtype)
        return cls(jnp.zeros_like(p), one, jnp.ones(p.shape, bool), jnp.bool_(False))

    def centre(self) -> Array:
        return self.allowed.astype(self.scale.dtype) / jnp.sum(self.allowed, dtype=self.scale.dtype)

    def nearest(self, p: Array) -> Array:
        p = jnp.where(self.allowed, jnp.maximum(p, 0), 0)
        return ratio(p, row_sums(p), self.centre())


def rounding(cost: Array) -> Array:
    """How far apart two amounts can be that were meant to be equal."""
    return 8 * jnp.finfo(cost.dtype).eps * jnp.abs(cost)
