"""Entropic transport and its dual, in the logarithmic domain.

The dual is the largest value, over potentials f and g, of

    Σ a·ψ(f) + Σ b·ψ(g) − ε·Σ aᵢ·bⱼ·(exp((fᵢ + gⱼ − Cᵢⱼ)/ε) − 1).

ψ(f) is f if the margins must hold, and ρ·(1 − exp(−f/ρ)) if they are relaxed with the weight ρ
(Chizat, Peyré, Schmitzer and Vialard, 2018). The best f for a given g is κ = ρ/(ρ + ε) times its
soft c-transform, −ε·log Σⱼ bⱼ·exp((gⱼ − Cᵢⱼ)/ε).
"""

import math
from typing import Protocol, runtime_checkable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ...numerics.algebra import Real, dot, inner
from .costs import Costs
from .params import TransportParams


class Side(eqx.Module):
    """The weights of one cloud, as `shares` of their `mass`."""

    shares: Array
    mass: Array

    @classmethod
    def of(cls, weights: Array) -> "Side":
        mass = jnp.sum(weights)
        return cls(weights / mass, mass)

    @property
    def live(self) -> Array:
        """The points that carry weight. The scaling of a lighter one could overflow."""
        return self.shares > float(jnp.finfo(self.shares.dtype).eps) ** 2

    @property
    def live_shares(self) -> Array:
        return jnp.where(self.live, self.shares, 0)

    @property
    def even_share(self) -> Array:
        """That of each live point, if all were equal."""
        return 1 / jnp.sum(self.live, dtype=self.shares.dtype)


class Model(eqx.Module):
    """The form that the solver takes. `is_even` says that no point can be without mass."""

    costs: Costs
    a: Side
    b: Side
    epsilon: Array
    relax: Array | None
    is_even: bool = eqx.field(static=True)
    is_mirrored: bool = eqx.field(static=True)  # Whether the two clouds are the same.

    def softness(self, epsilon: Array) -> Real:
        """ε/ρ."""
        return 0.0 if self.relax is None else epsilon / self.relax

    def kept(self, potential: Array) -> Array:
        """The logarithm of the share of a point's weight that the plan should move."""
        return jnp.zeros_like(potential) if self.relax is None else -potential / self.relax

    def gain(self, side: Side, potential: Array) -> Array:
        """Σ weights·ψ(potential)."""
        if self.relax is not None:
            potential = -self.relax * jnp.expm1(self._logs_kept(side, potential))
        return side.mass * inner(side.shares, potential)

    def _logs_kept(self, side: Side, potential: Array) -> Array:
        return jnp.minimum(self.kept(potential), jnp.where(side.live, jnp.inf, limit(potential)))

    def value(self, params: TransportParams, moved: Array) -> Array:
        """The dual, given the mass of the plan."""
        unmoved = self.epsilon * (self.a.mass * self.b.mass - moved)
        return self.gain(self.a, params.f) + self.gain(self.b, params.g) + unmoved

    def moved(self, f: Array) -> Array:
        """The mass of a plan whose f is the best for its g."""
        if self.relax is None:
            return self.a.mass
        return self.a.mass * inner(self.a.shares, jnp.exp(self._logs_kept(self.a, f)))

    def best_f(self, g: Array) -> Array:
        return self._best(self.costs, self.a, self.b, g)

    def best_g(self, f: Array) -> Array:
        return self._best(self.costs.transposed(), self.b, self.a, f)

    def _best(self, costs: Costs, own: Side, other: Side, potential: Array) -> Array:
        shares, epsilon = jax.lax.stop_gradient((other.shares, self.epsilon))
        handicap = -epsilon * jnp.log(shares)[None]
        # Only a column without weight can exceed this, and it must not overflow.
        most = jnp.where(shares > 0, -math.log(jnp.finfo(shares.dtype).tiny), limit(shares))[None]

        def transform(block: Array, _: Array) -> tuple[Array, None]:
            reduced = block - potential[None]
            least = jnp.min(jax.lax.stop_gradient(reduced) + handicap, axis=1)
            logs = (least[:, None] - reduced) / self.epsilon
            logs = jnp.where(logs > most, most, logs)
            return least - self.epsilon * jnp.log(dot(jnp.exp(logs), other.shares)), None

        soft = costs.visit(transform, own.shares)[0] - self.epsilon * jnp.log(other.mass)
        return soft / (1 + self.softness(self.epsilon))

    def translated(self, f: Array, g: Array) -> TransportParams:
        """With the best constant moved from f to g (Séjourné, Vialard and Peyré, 2022)."""
        rate = None if self.relax is None else 1 / self.relax
        excess = soft_mean(f, self.a.live_shares, rate) - soft_mean(g, self.b.live_shares, rate)
        if self.relax is not None:
            excess += self.relax * jnp.log(self.b.mass / self.a.mass)
        share = 1 / (1 + self.softness(self.epsilon))
        return TransportParams(f - share * excess / (1 + share), g + excess / (1 + share))


def soft_mean(values: Array, shares: Array, rate: Real | None) -> Array:
    """−log Σ shares·exp(−rate·values), over the rate. Without a rate it is the mean."""
    if rate is None:
        return inner(shares, values)
    # The derivative of a minimum looks for an equal entry, and XLA may round that one otherwise.
    least = jnp.min(jnp.where(shares > 0, jax.lax.stop_gradient(values), jnp.inf))
    logs = jnp.where(shares > 0, rate * (least - values), 0)
    lost = inner(shares, jnp.expm1(logs))
    total = jnp.where(lost > -0.5, jnp.log1p(lost), jnp.log(inner(shares, jnp.exp(logs))))
    return least - total / rate


def limit(like: Array) -> float:
    """A logarithm whose exponential can be squared."""
    return -0.45 * math.log(jnp.finfo(like.dtype).tiny)


@runtime_checkable
class HasTransport(Protocol):
    """A problem that `SinkhornNewton` can take."""

    def transport_model(self) -> Model:
        """The problem in the solver's form."""
