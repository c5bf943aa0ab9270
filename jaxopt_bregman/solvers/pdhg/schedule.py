"""Step sizes of the five schemes (Langlois, 2022, sections 2.3 and 2.4).

Call the player that moves first the leader. With γ₁ and γ₂ the strong convexity of leader and
follower, s₁ and s₂ their steps, and L the operator norm:

    γ₁ = γ₂ = 0    (2.12)          θ = 1, s₁s₂L² < 1
    one γ > 0      (2.19), (2.39)  θ = 1/√(1 + γs); its own step shrinks by θ, the other's grows
    both > 0       (2.42), (2.59)  θ from (2.41), sᵢ = (1 − θ)/(γᵢθ)

The choice is made on values, so a penalty that becomes zero does not recompile.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...numerics.algebra import ratio

_STRICTLY_BELOW = 0.99  # The basic scheme needs a strict inequality.
# The running norm shrinks by this factor each step, but not below this share of the global one.
_SHRINK, _FLOOR = 0.95, 1e-6
# Kept up for longer, large swings of the norm can prevent convergence.
_EAGER_STEPS = 64


class Schedule(NamedTuple):
    """Steps are about `balance / norm` for the leader and `1 / (balance·norm)` for the other."""

    leader_modulus: Array
    follower_modulus: Array
    norm: Array
    balance: Array
    theta: Array
    needed: Array  # The smallest norm with which the last step would have been safe.

    @classmethod
    def start(
        cls, leader_modulus: Array, follower_modulus: Array, norm: Array, guess: Array | float = 1.0
    ) -> "Schedule":
        """A strongly convex player starts with the step 2/γ, as in section 3.2.4."""
        balance = jnp.where(follower_modulus > 0, follower_modulus / (2 * norm), guess)
        balance = ratio(2 * norm, leader_modulus, balance)
        both = (leader_modulus > 0) & (follower_modulus > 0)
        balance = jnp.where(both, jnp.sqrt(follower_modulus) / jnp.sqrt(leader_modulus), balance)
        return cls(leader_modulus, follower_modulus, norm, balance, jnp.zeros_like(norm), norm)

    @property
    def leader_extrapolates(self) -> Array:
        """A strongly convex leader steps against the follower's extrapolation; else the reverse."""
        return self.leader_modulus > 0

    @property
    def linear(self) -> Array:
        """Whether both players are strongly convex, which gives a linear rate."""
        return (self.leader_modulus > 0) & (self.follower_modulus > 0)

    def steps(self) -> tuple[Array, Array, Array]:
        """The leader's step, the follower's step, and the extrapolation θ."""
        basic = (self.leader_modulus == 0) & (self.follower_modulus == 0)
        # With q = √(γ₁γ₂)/L, the θ of (2.41) has (1 − θ)/θ = q·(q + √(q² + 4))/2, which does not
        # cancel. The geometric mean of the steps is that over q·L, and tends to 1/L with q.
        curvature = jnp.sqrt(self.leader_modulus) * jnp.sqrt(self.follower_modulus)
        q = jnp.where(self.linear, curvature, 0) / self.norm
        size = jnp.where(basic, _STRICTLY_BELOW, 1) * (q + jnp.sqrt(q * q + 4)) / (2 * self.norm)
        theta = jnp.where(basic, 1, self.theta)
        theta = jnp.where(self.linear, 1 / (1 + curvature * size), theta)
        return size * self.balance, size / self.balance, theta

    def bolder(self, cap: Array, steps: Array) -> "Schedule":
        """Lower the running norm: with a linear rate, at first halfway to what was needed."""
        norm = _SHRINK * self.norm
        eager = jnp.clip(jnp.sqrt(self.norm) * jnp.sqrt(self.needed), self.norm / 10, norm)
        norm = jnp.where(self.linear & (steps < _EAGER_STEPS), eager, norm)
        return self._replace(norm=jnp.maximum(norm, _FLOOR * cap))

    def advance(self) -> "Schedule":
        """The recurrences (2.20) and (2.40)."""
        leader_step, follower_step, _ = self.steps()
        leads = self.leader_extrapolates
        gain = jnp.where(
            leads, self.leader_modulus * leader_step, self.follower_modulus * follower_step
        )
        theta = 1 / jnp.sqrt(1 + gain)
        balance = self.balance * jnp.where(leads, theta, 1 / theta)
        return self._replace(balance=jnp.where(self.linear, self.balance, balance), theta=theta)
