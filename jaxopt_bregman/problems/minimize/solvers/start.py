"""What all methods find out before their first step, and how they have a point certified."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax.numpy as jnp
from jax import Array

from ....core.certificate import Finding
from ....numerics.algebra import inner, ratio
from ....numerics.probing import length, noise
from ..certificate import Concavity, examine
from ..objective import Objective, Tangent
from ..params import MinimizeParams
from ..room import Horizon

_NEAR = 0.01  # The distance of the probe, relative to the size of x.


@runtime_checkable
class HasObjective(Protocol):
    """min f(x) + g(x), for a smooth f and a g with a prox."""

    def objective(self) -> Objective:
        """The two, as functions of a flat vector."""


class Start(NamedTuple):
    """The first point, and what a second one nearby shows."""

    at: Tangent
    step: Array  # About the inverse of the curvature of f.
    seen: Concavity
    horizon: Horizon | None
    tol: Array

    @classmethod
    def of(cls, objective: Objective, params: Any, tol: Array | float | None) -> "Start":
        """At `params`, or at the problem's `like`."""
        at = objective.start(params)
        size = jnp.max(jnp.abs(at.x))
        size = jnp.where(size > 0, size, 1)
        # The probe also shows a start at the top of a hill, from which no step would lead away.
        way = ratio(-at.gradient, jnp.max(jnp.abs(at.gradient)), noise(1, at.x)[0])
        probe = objective.tangent(objective.nearest(at.x + _NEAR * size * way))
        move = probe.x - at.x
        step = ratio(inner(move, move), inner(probe.gradient - at.gradient, move))
        step = jnp.where((step > 0) & (step < jnp.inf), step, ratio(size, length(at.gradient), 1))
        seen = Concavity.none(at.value + objective.penalty.value(at.x)).seeing(
            at, probe, objective.modulus
        )
        tol = jnp.asarray(0 if tol is None else tol, size.dtype)
        return cls(at, step, seen, Horizon.of(objective), tol)


def proposal(objective: Objective, x: Array, state: Any) -> tuple[MinimizeParams, Finding]:
    """x, examined with what a state has `seen`, where it is `at`, and how many `steps` it took."""
    finding = examine(objective, x, state.seen)
    value, gap, _ = finding.certificate
    # A state stays where f is finite, unless it had nowhere to start. Only that ends the run.
    value = jnp.where(state.at.is_finite, jnp.where(jnp.isnan(value), jnp.inf, value), jnp.nan)
    # The estimate is in proportion to x, and the size of a start says nothing.
    estimate = jnp.where(state.steps == 0, gap, finding.estimate)
    certificate = finding.certificate._replace(value=value)
    return objective.params(x), finding._replace(certificate=certificate, estimate=estimate)
