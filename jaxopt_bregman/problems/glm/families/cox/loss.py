"""The negative partial log-likelihood (Cox, 1972), with ties as in Breslow (1974).

    Σ over events i of share_i·(log Σ over j at risk of weight_j·exp(η_j) − η_i)

Its conjugate has no closed form. But if each risk set has a distribution q, the dual point
Σ deaths·q − events has a Fenchel gap of at most Σ deaths·KL(q ‖ p), with p the model's own
distribution. Every dual point that the certificate makes is of that kind.

The loss has those methods of `Loss` that a `LinearModel` calls. Each takes time linear in the rows.
"""

from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from .....convex.geometry import shifted_relative_entropy
from .....convex.losses import MAX_APPROACH, divergence_share
from .....numerics.algebra import count, dot, inner, ratio
from .....numerics.running import log_zero, running_log_sums
from .....solvers.working_set.linear_model import Fit, LinearModel
from .hessian import CoxHessian
from .levels import Levels
from .risk_sets import RiskSets


class CoxLoss(eqx.Module):
    """`weights`, which sum to one, and `offset` are by sample. The rest is by position.

    Attributes:
        masses: The weights on the scale where those that are not zero have a mean of one.
        events: The weights of the samples that have an event.
        deaths: At the end of each risk set, the sum of its tied `events`. Elsewhere zero.
    """

    weights: Array
    offset: Array
    sets: RiskSets
    unit: Array
    masses: Array
    events: Array
    deaths: Array

    is_quadratic: ClassVar[bool] = False

    @classmethod
    def of(cls, status: Array, weights: Array, offset: Array, sets: RiskSets) -> "CoxLoss":
        """For a `status` of one at an event and zero at a censoring."""
        unit, events = count(weights > 0).astype(weights.dtype), sets.sorted(weights * status)
        deaths = jnp.zeros_like(events).at[sets.ends].add(events)
        return cls(weights, offset, sets, unit, unit * sets.sorted(weights), events, deaths)

    @staticmethod
    def mean(eta: Array) -> Array:
        """The hazard, relative to the baseline."""
        return jnp.exp(eta)

    def value(self, z: Array) -> Array:
        """The weighted mean over all samples."""
        return self._over_events(z, jnp.ones_like(self.deaths))

    def deviance(self, z: Array) -> Array:
        """`value` above its infimum, where each risk set's mass lies on its events."""
        return self._over_events(z, self.unit * self.deaths)

    def gradient(self, z: Array) -> Array:
        """The expected events less those seen: minus the martingale residuals."""
        return (self._expected(*self._risks(z)[1:]) - self.events)[self.sets.places]

    def hessian(self, z: Array) -> CoxHessian:
        """The Hessian of `value`."""
        _, levels, risks, totals = self._risks(z)
        expected = self._expected(levels, risks, totals)[self.sets.places]
        return CoxHessian(expected, self.sets, levels, risks, totals, self.deaths)

    def divergence(self, z: Array, move: Array) -> Array:
        """A bound on value(z + move) − value(z) − ⟨gradient(z), move⟩."""
        return self.divergence_bound(move, self.gradient(z + move) - self.gradient(z))

    def divergence_bound(self, move: Array, turn: Array) -> Array:
        """The same, from the `turn` of the gradient."""
        move = jnp.where(self.weights > 0, move, move[self.sets.order[0]])
        return divergence_share(jnp.ptp(move)) * dot(turn, move)

    def gap(self, z: Array, shift: Array | None, s: Array) -> Array:
        """A bound on the Fenchel gap at s·(gradient(z) + hessian(z)·shift), if it `stays_inside`.

        With u the shift less its mean under p, and e the distribution on a risk set's own events,
        q = s·p·(1 + u) + (1 − s)·e. The events' terms of KL(q ‖ p) are taken as they are. The
        others are at most (q − p)²/p, which sums to s²·Var(u) + (1 − s)² over the whole set.
        """
        (eta, _, risks, totals), ends, dying = self._risks(z), self.sets.ends, self.events > 0
        p, deaths = ratio(risks, totals[ends]), self.deaths[ends]
        u, whole = jnp.zeros_like(p), (1 - s) ** 2 * jnp.sum(self.deaths)
        if shift is not None:
            hessian, own = self.hessian(z), self.sets.sorted(shift)
            u = own - hessian.means(own)[ends]
            whole += s**2 * jnp.abs(inner(shift, hessian.times(shift)))
        excess = s * p * u + (1 - s) * (ratio(self.events, deaths) - p)
        log_p = eta + jnp.log(jnp.where(dying, ratio(self.masses, totals[ends]), 1))
        terms = shifted_relative_entropy(p + excess, log_p, excess, p) - p * (s * u - (1 - s)) ** 2
        return jnp.abs(whole + jnp.sum(jnp.where(dying, deaths * terms, 0)))

    def stays_inside(self, z: Array, shift: Array) -> Array:
        """Whether gradient(z) + hessian(z)·shift comes from distributions well above zero."""
        own = self.sets.sorted(shift)
        fall = self.hessian(z).means(own) + self.sets.maxima(-own)
        return jnp.all((self.deaths == 0) | (fall < MAX_APPROACH))

    def gains(self, ray: Array) -> Array:
        """How fast each event outgrows the fastest and the slowest of its risk set along `ray`."""
        own, sets = self.sets.sorted(ray), self.sets
        leads = jnp.stack([own - sets.maxima(own)[sets.ends], own + sets.maxima(-own)[sets.ends]])
        return jnp.where(self.events[None] > 0, leads, 0)

    def log_hazards(self, z: Array) -> Array:
        """By position, the logarithm of Breslow's cumulative hazard for a predictor of zero."""
        starts = jnp.zeros_like(self.sets.ends) if self.sets.starts is None else self.sets.starts
        totals = running_log_sums(self.sets.sorted(z + self.offset) + _log(self.masses), starts)
        steps = _log(self.unit * self.deaths) - jnp.where(self.deaths > 0, totals, 0)
        return running_log_sums(steps[::-1], starts[::-1])[::-1]

    def _risks(self, z: Array) -> tuple[Array, Levels, Array, Array]:
        """η, the weighted exponentials and their sums over risk sets, in the levels' units."""
        levels, eta = Levels.of(self.sets, self.sets.sorted(z + self.offset))
        risks = self.masses * jnp.exp(eta)
        return eta, levels, risks, levels.sums(risks)

    def _expected(self, levels: Levels, risks: Array, totals: Array) -> Array:
        return risks * levels.accumulated(ratio(self.deaths, totals))

    def _over_events(self, z: Array, least: Array) -> Array:
        """Σ events·(log(total risk/least) − η)."""
        eta, *_, totals = self._risks(z)
        odds = jnp.where(self.deaths > 0, ratio(totals, least), 1)[self.sets.ends]
        return jnp.sum(self.events * (jnp.log(odds) - eta))


class CoxModel(LinearModel):
    """It has no intercept, and does not see the constant at the end of a fit's x."""

    @property
    def absorbs_shifts(self) -> bool:
        return True

    def intercept_rounding(self, x: Array) -> float:
        return 0.0

    def imbalance(self, fit: Fit) -> Array:
        # Each risk set's sum is rounded, however small its logarithm then is.
        rounding = 2 * jnp.finfo(fit.x.dtype).eps * jnp.sum(self.loss.deaths)
        return rounding + jnp.abs(jnp.sum(fit.dual) * (fit.prediction[0] - fit.x[-1]))

    def loss_gap(self, fit: Fit, dual: Array, shift: Array | None, factor: Array) -> Array:
        return self.loss.gap(fit.prediction, shift, factor)


def _log(x: Array) -> Array:
    return jnp.where(x > 0, jnp.log(jnp.where(x > 0, x, 1)), log_zero(x))
