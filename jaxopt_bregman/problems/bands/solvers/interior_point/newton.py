"""Newton's system for a smooth f and for a piecewise-linear one.

Linearising s·z = target gives each new dual as aim − (z/s)·ds, for a known `aim`. Substituting that
into fₙ − cₙ = z_lower − z_upper leaves a small block per point, coupled by the masses.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .....core.control_flow import when
from .....numerics.algebra import across, ratio
from .....numerics.line_search import backtrack
from ...bands import Densities
from ...coupled import (
    CoupledSystem,
    apply,
    block_diagonal,
    diagonal_blocks,
    invert,
    linearise,
)
from ...functional import BandModel, MaxOfLinear, PiecewiseLinear
from .iterate import Direction, Inequality, Iterate

_HALVINGS = 30


class Newton(NamedTuple):
    """The factored system at an iterate.

    Attributes:
        solve: From the aims to the direction.
        trust: From a change of the densities and steps along it, to steps that the model covers.
        refute: From an answer and the gap expected of it, to the points that would spoil that gap.
    """

    solve: Callable[[tuple[Densities, ...]], Direction]
    trust: Callable[[Densities, Array], Array]
    refute: Callable[[Densities, Array, Array], Array]


def first_iterate(model: BandModel, x: Densities) -> Iterate:
    """A centred iterate at the interior point x."""
    if isinstance(model.f, PiecewiseLinear):
        return _first_piecewise_iterate(model, model.f.max_of_linear(x), x)
    slopes, infinite = model.slopes(x), jnp.isposinf(model.f.values(model.grid, x))[None]

    def evacuate() -> tuple[Densities, Densities]:
        # f is infinite inside the bands where one of them forbids what another density needs, as
        # in a KL divergence. That density, the steepest, is held at its lower end.
        steepest = infinite & (slopes == across(slopes, jnp.maximum))
        moved = jnp.where(steepest, model.bands.lower, x)
        return moved, model.slopes(moved)

    return Iterate.centred(model.bands, *when(jnp.any(infinite), evacuate, (x, slopes)))


def factor(model: BandModel, iterate: Iterate) -> Newton:
    """Newton's system at `iterate`."""
    if isinstance(model.f, PiecewiseLinear):
        return _factor_piecewise(model, model.f.max_of_linear(iterate.densities), iterate)
    return _factor_smooth(model, iterate)


def _factor_smooth(model: BandModel, iterate: Iterate) -> Newton:
    (x, c, (lower, upper)), bands, free = iterate, model.bands, iterate.free
    slopes, hessians = model.slopes(x), linearise(model.slopes, x)
    stiffness = lower.stiffness + upper.stiffness + _damping(x) * block_diagonal(hessians)
    system = CoupledSystem.of(invert(hessians, stiffness, free), bands.weights)
    missing = bands.mass - bands.integrate(x)

    def solve(aims: tuple[Densities, ...]) -> Direction:
        pushes = jnp.where(free, c[:, None] - slopes + aims[0] - aims[1], 0)
        dx, dc = system.couple(apply(system.inverses, pushes), missing)
        return Direction((dx, -dx), dc)

    def trust(dx: Densities, step: Array) -> Array:
        # Halve a point's step while a slope misses its linear prediction by more than twice the
        # terms of Newton's equation for it.
        predicted, size = apply(hessians, dx), jnp.abs(dx)
        rounding = 8 * jnp.finfo(x.dtype).eps * (jnp.abs(slopes) + jnp.abs(c)[:, None])
        allowed = 2 * (apply(jnp.abs(hessians), size) + stiffness * size) + rounding

        def covered(step: Array) -> tuple[Array, None]:
            miss = jnp.abs(model.slopes(x + step * dx) - slopes - step * predicted)
            return across(~free | (miss <= allowed), jnp.logical_and), None

        return backtrack(covered, step, _HALVINGS).length

    def refute(landed: Densities, c: Array, expected: Array) -> Array:
        # The gap is sensitive to a single point only at a zero, where a slope can be infinite, or
        # under an infinite band, where a slope below c draws all the spare mass.
        delicate = free & ((landed == 0) | bands.capped)

        def wrong() -> Array:
            slopes = model.f.minorant(model.grid, landed, bands, c)[0]
            allowed = expected + jnp.finfo(x.dtype).eps ** 0.5 * jnp.abs(c)[:, None]
            return across(delicate & ~(c[:, None] - slopes <= allowed), jnp.logical_or)

        return when(jnp.any(delicate), wrong, jnp.zeros_like(free[:1]))

    return Newton(solve, trust, refute)


def _damping(like: Array) -> float:
    """Relative curvature added to the blocks, which are singular if the answer is not unique."""
    return float(jnp.finfo(like.dtype).eps) ** 0.6


def _first_piecewise_iterate(model: BandModel, form: MaxOfLinear, x: Densities) -> Iterate:
    """The maximum becomes a variable t with t ≥ heightsₙ·xₙ. The duals of those sum to 1."""
    bands, info, pieces = model.bands, jnp.finfo(x.dtype), form.heights * x
    top = jnp.max(pieces, axis=0, keepdims=True)
    play = across(form.heights * jnp.minimum(x - bands.lower, bands.upper - x))
    slack = top - pieces + jnp.maximum(play + info.eps * top, info.tiny / info.eps**2)
    above = Inequality.centred(slack, jnp.broadcast_to(1 / across(1 / slack), x.shape))
    iterate = Iterate.centred(bands, x, above.dual * form.heights - form.linear_term)
    return iterate._replace(inequalities=(*iterate.inequalities, above))


def _factor_piecewise(model: BandModel, form: MaxOfLinear, iterate: Iterate) -> Newton:
    """The densities are eliminated before t, which leaves only sums of positive terms."""
    (x, c, (lower, upper, above)), bands, heights = iterate, model.bands, form.heights
    own = lower.stiffness + upper.stiffness + _damping(x) * ratio(heights, x)
    tie = above.stiffness
    give = jnp.where(iterate.free, ratio(1, own + heights**2 * tie), 0)
    follow, lag = heights * tie * give, jnp.where(iterate.free, own * give, 1)
    lift = 1 / across(tie * lag)
    inverses = diagonal_blocks(give) + follow[:, None] * (follow * lift)[None]
    system = CoupledSystem.of(inverses, bands.weights)
    missing = bands.mass - bands.integrate(x)

    def solve(aims: tuple[Densities, ...]) -> Direction:
        pushes = c[:, None] + form.linear_term + aims[0] - aims[1] - heights * aims[2]
        dt = lift * (across(aims[2] + follow * pushes) - 1)
        dx, dc = system.couple(give * pushes + follow * dt, missing)
        dt += lift * across(follow * dc[:, None])
        return Direction((dx, -dx, lag * dt - heights * give * (pushes + dc[:, None])), dc)

    return Newton(solve, lambda dx, step: step, lambda x, c, gap: jnp.bool_(False))
