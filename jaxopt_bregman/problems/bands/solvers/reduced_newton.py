"""Newton's method for a `PerspectiveSum` of densities, on its hub alone.

Given the hub h, the best spoke n is clip(bₙ·h) with mass 1. With those substituted, the Hessian in
u = log h is a diagonal plus one rank-one term per spoke, and a projected step has the form

    h⁺ = clip(h·exp((c − g + Σ over free spokes of sₙ·d log bₙ) / D)),
    D = Σ over spokes on their band of sₙ + damping·Σₙ sₙ,

where g is the hub's slope, sₙ the stiffness of spoke n, and c gives h⁺ mass 1. Block descent
counts the free spokes in D too, although they follow the hub, and so converges only linearly. The
damping adapts as in the method of Levenberg and Marquardt.
"""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ....core.certificate import Finding
from ....core.solver import Solver
from ....numerics.algebra import across, dot, ratio
from ..bands import Bands, Densities, PerDensity
from ..functional import BandModel, HasBands, PerspectiveSum, Plane
from .mass import farthest, match_mass

# A step leaves an error in proportion to its damping, so that starts small.
_FIRST_DAMPING = 1 / 32
# The damping changes by this factor after a good step, and after a refused one.
_RELAX = 8.0
# A step is good if it achieves this share of the decrease that the slopes promise; Newton's step
# on a quadratic achieves half.
_GOOD = 0.3


class _Point(NamedTuple):
    """A hub with its best spokes, their factors b, and the tangent plane there."""

    densities: Densities
    multipliers: PerDensity
    factors: Array
    plane: Plane


class ReducedState(NamedTuple):
    """The last point that was accepted, and the damping for the next step."""

    point: _Point
    damping: Array
    bands: Bands


class ReducedNewton(Solver):
    """Projected Newton steps on the last density, with the others eliminated.

    It takes a handful of steps, in memory proportional to the size of the bands.

    Use it for a `BandProblem` with `WeightedKL`, where it is the default.

    Cite Bertsekas (1982) for the projected Newton method, and Fauß and Zoubir (2018) for the
    problem and its gap.
    """

    requires: ClassVar[type] = HasBands
    compiles_lightly: ClassVar[bool] = True
    patience: ClassVar[int] = 20

    @classmethod
    def fits(cls, problem: Any) -> bool:
        return super().fits(problem) and isinstance(problem.f, PerspectiveSum)

    def init(
        self, problem: HasBands, params: PyTree = None, *, tol: Array | float | None = None
    ) -> ReducedState:
        model = problem.band_model()
        hub, c = _first_hub(problem, model.bands, params)
        ones = jnp.ones_like(model.bands.mass)
        start = _complete(model, hub, c, ones[:-1])
        return ReducedState(start, ones[0] * _FIRST_DAMPING, model.bands)

    def step(self, problem: HasBands, state: ReducedState) -> ReducedState:
        model, old = problem.band_model(state.bands), state.point
        return _judged(state, _complete(model, *_move_hub(model, old, state.damping), old.factors))

    def params(self, problem: HasBands, state: ReducedState) -> PyTree:
        return problem.as_params((state.point.densities, state.point.multipliers))

    def propose(self, problem: HasBands, state: ReducedState) -> tuple[PyTree, Finding]:
        params = self.params(problem, state)
        return params, problem.examine_in(state.bands, params, state.point.plane)

    def lean_form(self, problem: HasBands) -> Solver:
        """The same steps from a smaller program. It never defers."""
        return _Lean() if type(self) is ReducedNewton else self


class _Lean(ReducedNewton):
    """The first hub gets its spokes in the loop of the steps, so that `_complete` is compiled once.

    Until `advance` has been called, the state has a damping of zero and proves nothing.
    """

    def init(
        self, problem: HasBands, params: PyTree = None, *, tol: Array | float | None = None
    ) -> ReducedState:
        bands = problem.band_model().bands
        hub, c = _first_hub(problem, bands, params)
        x, nan = jnp.broadcast_to(hub, bands.lower.shape), jnp.full_like(c, jnp.nan)
        point = _Point(
            x, jnp.full_like(bands.mass, c), jnp.ones_like(bands.mass[:-1]), Plane(x, nan, nan)
        )
        return ReducedState(point, jnp.zeros_like(c), bands)

    def step(self, problem: HasBands, state: ReducedState) -> ReducedState:
        model, (old, damping, bands) = problem.band_model(state.bands), state
        first = damping == 0
        hub, c = jax.lax.cond(
            first,
            lambda: (old.densities[-1], old.multipliers[-1]),
            lambda: _move_hub(model, old, damping),
        )
        new = _complete(model, hub, c, old.factors)
        start = ReducedState(new, jnp.full_like(damping, _FIRST_DAMPING), bands)
        return jax.lax.cond(first, lambda: start, lambda: _judged(state, new))

    def advance(self, problem: HasBands, state: ReducedState, count: Array) -> ReducedState:
        return super().advance(problem, state, count + (state.damping == 0).astype(count.dtype))


def _first_hub(problem: HasBands, bands: Bands, params: PyTree) -> tuple[Array, Array]:
    """With its multiplier, which is NaN at a cold start."""
    if params is None:
        return bands.slender()[-1], jnp.full_like(bands.mass[-1], jnp.nan)
    densities, multipliers = problem.as_params(params)
    return bands.row(-1).repair(densities[-1]), multipliers[-1]


def _judged(state: ReducedState, new: _Point) -> ReducedState:
    """Accept or refuse a step, and adapt the damping."""
    old, damping, bands = state
    # A change of the value below rounding is found from the slopes, by the trapezoidal rule.
    eps, c = jnp.finfo(damping.dtype).eps, new.multipliers[-1]
    move = new.densities[-1] - old.densities[-1]
    promised, remaining = (
        bands.integrate(jnp.where(move == 0, 0, (point.plane.slopes[-1] - c) * move))
        for point in (old, new)
    )
    change = new.plane.value - old.plane.value
    visible = jnp.abs(change) > 64 * eps * jnp.sum(jnp.abs(new.multipliers))
    change = jnp.where(visible, change, (promised + remaining) / 2)
    good, accepted = change <= _GOOD * promised, ~(change > 0)
    damping = jnp.where(
        accepted,
        jnp.maximum(damping * jnp.where(good, 1 / _RELAX, 2), eps**0.5),
        jnp.clip(damping * _RELAX, _RELAX**-2, 1 / eps),
    )
    return ReducedState(jax.lax.cond(accepted, lambda: new, lambda: old), damping, bands)


def _complete(model: BandModel, hub: Array, guess: Array, factors: Array) -> _Point:
    """Give a hub its spokes. `guess`, unless NaN, is its multiplier if no point is free to tell."""
    f, grid, bands = model

    def spoke(n: Array, start: Array) -> tuple[Array, Array]:
        band = bands.row(n)

        # Mass that does not fit on the hub's support goes anywhere, at an infinite factor.
        def respond(b: Array) -> tuple[Array, Array]:
            scaled = jnp.where(b < farthest(b) / 2, b * hub, jnp.inf)
            return band.clip(scaled), jnp.where(band.inside(scaled), hub, 0)

        return match_mass(respond, band, start)

    spokes, factors = jax.vmap(spoke)(jnp.arange(len(factors)), factors)
    x = jnp.concatenate([spokes, hub[None]])
    multipliers = f.slopes(grid[:1], jnp.append(factors, 1).clip(0)[:, None])[:, 0]
    plane = model.plane(x, multipliers)
    slope = plane.slopes[-1]
    free = bands.row(-1).inside(hub) & jnp.isfinite(slope)
    moment, mass = (dot(jnp.where(free, y, 0), bands.weights) for y in (slope * hub, hub))
    c = ratio(moment, mass, jnp.where(jnp.isnan(guess), multipliers[-1], guess))
    return _Point(x, multipliers.at[-1].set(c), factors, plane)


def _move_hub(model: BandModel, point: _Point, damping: Array) -> tuple[Array, Array]:
    """The next hub and its multiplier."""
    x, c, bands = point.densities, point.multipliers[-1], model.bands
    slope = point.plane.slopes[-1]
    assert isinstance(model.f, PerspectiveSum)
    band, follows = bands.row(-1), bands.inside(x)[:-1]
    hub = jnp.maximum(x[-1], jnp.finfo(x.dtype).tiny ** 0.5)  # No factor could raise a zero.
    stiffness = model.f.stiffness(x)
    # Points that a gradient step takes to an end get just that step (Bertsekas, 1982).
    plain = 1 / (across(stiffness)[0] * (1 + damping))
    trial = hub * (1 + (c - slope) * plain)
    free = band.inside(trial)
    pulls = jnp.where(follows & free[None], stiffness, 0)
    give = 1 / across(stiffness * jnp.where(pulls > 0, damping, 1 + damping))[0]

    # With b and c fixed the hub would move by `alone`. Their changes restore all N masses.
    reach = jnp.where(free, give, 0)
    alone = jnp.where(free, (c - slope) * give, band.clip(trial) / hub - 1)
    masses = jnp.concatenate([jnp.where(follows, x[:-1], 0), x[-1:]]) * bands.weights[None]
    effects = jnp.concatenate([pulls * reach[None], reach[None]])
    matrix = jax.lax.map(lambda row: dot(effects, row), masses)
    diagonal = jnp.eye(len(matrix), dtype=bool)
    own = dot(masses, jnp.ones_like(hub)).at[-1].set(0) * (1 + damping)
    matrix += jnp.where(diagonal, own[None], 0)
    matrix = jnp.where(diagonal & ~(matrix > 0), matrix + 1, matrix)
    shifts = _eliminated(matrix, -dot(masses, alone))
    shifts = jnp.where(jnp.isfinite(shifts).all(), shifts, 0)

    push = across(pulls * shifts[:-1, None])[0] - slope
    limit = jnp.log(farthest(c))

    def respond(c: Array) -> tuple[Array, Array]:
        scaled = hub * jnp.exp(jnp.minimum((c + push) * give, limit))
        return band.clip(scaled), jnp.where(band.inside(scaled), scaled * give, 0)

    return match_mass(respond, band, c + shifts[-1])


def _eliminated(matrix: Array, rhs: Array) -> Array:
    """The solution by Gauss–Jordan elimination, which compiles far sooner than a call of LAPACK.

    Up to a scaling of rows and columns the matrix is positive definite, so it needs no pivoting.
    """
    rows = jnp.arange(len(rhs), dtype=jnp.int32)[:, None]

    def clear(k: Array, table: Array) -> Array:
        pivot_row = (table[k] / table[k, k])[None]
        return jnp.where(rows == k, pivot_row, table - table[:, k][:, None] * pivot_row)

    table = jnp.column_stack([matrix, rhs])
    return jax.lax.fori_loop(jnp.int32(0), jnp.int32(len(rhs)), clear, table)[:, -1]
