"""Mehrotra's (1992) predictor-corrector method, moving all densities at once.

A step factors one N × N block per point, predicts how far τ could fall, and corrects towards the
central path there. The answer is the full Newton step with its active entries put on the band.
"""

import functools
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from .....core.certificate import Finding
from .....core.control_flow import select
from .....core.solver import Solver
from .....numerics.algebra import across, dot, ratio
from .....numerics.mehrotra import centring, step_to_boundary
from ...bands import Bands, Densities, PerDensity
from ...functional import HasBands
from .iterate import Direction, Inequality, Iterate
from .newton import factor, first_iterate

# τ falls at most by this factor in a step.
_FASTEST = 1e-3
# A warm start is moved this share of the way to the centre of the bands.
_RECENTRE = 0.1


class InteriorState(NamedTuple):
    """The interior iterate, and the answer that was last derived from it."""

    iterate: Iterate
    densities: Densities
    multipliers: PerDensity
    bands: Bands


class InteriorPoint(Solver):
    """A primal-dual interior-point method that moves all densities at once.

    A step factors one N × N block for each point of the grid. A few tens of steps suffice, however
    strongly f couples the densities.

    Use it for a `BandProblem` with a smooth f of your own or a piecewise-linear built-in, where it
    is the default, as long as N² numbers for each point fit in memory.

    Cite Mehrotra (1992), and Fauß and Zoubir (2018) for the problem and its gap.
    """

    requires: ClassVar[type] = HasBands
    patience: ClassVar[int] = 40
    value_shows_progress: ClassVar[bool] = False

    def init(
        self, problem: HasBands, params: PyTree = None, *, tol: Array | float | None = None
    ) -> InteriorState:
        model = problem.band_model()
        centre = model.bands.centre()
        if params is None:
            iterate = first_iterate(model, centre)
            return InteriorState(
                iterate, model.bands.repair(iterate.densities), iterate.multipliers, model.bands
            )
        x, multipliers = model.start(problem.as_params(params))
        iterate = first_iterate(model, x + _RECENTRE * (centre - x))
        return InteriorState(iterate, x, multipliers, model.bands)

    def step(self, problem: HasBands, state: InteriorState) -> InteriorState:
        iterate, bands = state.iterate, state.bands
        pairs, newton = iterate.inequalities, factor(problem.band_model(bands), iterate)

        def total(term: Densities) -> Array:
            return jnp.sum(dot(term, bands.weights))

        # Predict: aim at τ = 0. Then ds/s + dz/z = −1, so the slacks' ratios say everything.
        guess = newton.solve(tuple(jnp.zeros_like(p.slack) for p in pairs)).slacks
        ratios = [ds / p.slack for p, ds in zip(pairs, guess, strict=True)]
        reach = step_to_boundary(_largest([jnp.maximum(-r, 1 + r) for r in ratios]), share=1)
        products = across(functools.reduce(jnp.add, [p.slack * p.dual for p in pairs]))
        weights = across(functools.reduce(jnp.add, [p.weight for p in pairs]))
        now = total(products)
        fall = centring(total((1 - reach) * products), now, least=_FASTEST, power=2)
        tau = jnp.maximum(ratio(now, total(weights)) * fall, jnp.finfo(now.dtype).eps ** 1.25)
        # A point that lags behind aims no lower than it can reach.
        tau = jnp.maximum(tau, ratio(products, weights) * (1 - reach) ** 2)

        # Correct: aim at τ, less the product ds·dz that the linearisation leaves out.
        aims = tuple(
            tau * p.weight / p.slack + reach * p.dual * r * (1 + r)
            for p, r in zip(pairs, ratios, strict=True)
        )
        direction = newton.solve(aims)
        changes = [
            Inequality(ds, aim - p.stiffness * ds - p.dual, p.weight)
            for p, ds, aim in zip(pairs, direction.slacks, aims, strict=True)
        ]
        falls = [
            jnp.maximum(-d.slack / p.slack, ratio(-d.dual, p.dual))
            for p, d in zip(pairs, changes, strict=True)
        ]
        step = newton.trust(direction.slacks[0], step_to_boundary(_largest(falls)))
        # Each point has its own step, so that one in a far tail holds nobody back. That spoils the
        # masses, so all steps are cut to the square of the share of the move that is achieved.
        moves = across(jnp.abs(direction.slacks[0]))
        step = jnp.minimum(step, ratio(total(moves * step), total(moves), 1.0) ** 2)
        advanced = _advance(bands, iterate, direction, changes, step)
        landed = _land(bands, iterate.densities + direction.slacks[0], *ratios[:2])
        landed = jnp.where(
            newton.refute(landed, advanced.multipliers, now), advanced.densities, landed
        )
        new = InteriorState(advanced, bands.repair(landed), advanced.multipliers, bands)
        # After an overflow, stand still: the driver then reports a stall, with the best point.
        alive = jnp.isfinite(total(advanced.densities) + jnp.sum(new.multipliers))
        return InteriorState(*select(alive, new[:3], state[:3]), bands)

    def params(self, problem: HasBands, state: InteriorState) -> PyTree:
        return problem.as_params((state.densities, state.multipliers))

    def propose(self, problem: HasBands, state: InteriorState) -> tuple[PyTree, Finding]:
        params = self.params(problem, state)
        return params, problem.examine_in(state.bands, params)


def _largest(terms: list[Densities]) -> Array:
    """At each point."""
    return across(functools.reduce(jnp.maximum, terms), jnp.maximum)


def _advance(
    bands: Bands, iterate: Iterate, direction: Direction, changes: list[Inequality], step: Array
) -> Iterate:
    pairs = tuple(
        Inequality(p.slack + step * d.slack, p.dual + step * d.dual, p.weight)
        for p, d in zip(iterate.inequalities, changes, strict=True)
    )
    # The slacks carry more digits than the densities, which are rebuilt from the nearer end.
    below, above = pairs[0].slack, pairs[1].slack
    x = jnp.where(below < above, bands.lower + below, bands.upper - above)
    x = jnp.where(iterate.free, x, iterate.densities)
    return Iterate(x, iterate.multipliers + direction.multipliers, pairs)


def _land(bands: Bands, x: Densities, below: Densities, above: Densities) -> Densities:
    """An end counts as active if the prediction shrinks its slack by more than its dual."""
    x = jnp.where((above < -0.5) & ~bands.capped, bands.upper, bands.clip(x))
    return jnp.where(below < -0.5, bands.lower, x)
