"""Accelerated Bregman proximal gradient steps for min f(x) + g(x).

    x₊ = argmin g(u) + ⟨∇f(y), u⟩ + D(u, y)/s,    y₊ = x₊ + β·(x₊ − x),    β = k/(k + 3)

The momentum is added in the geometry's coordinates, and y₊ is taken back into the domain of g, so
no step leaves it. In the Euclidean geometry this is FISTA (Beck and Teboulle, 2009).

A step costs one gradient, at y₊. It is accepted if f bends no more than the geometry over s:

    s·⟨∇f(y₊) − ∇f(y), y₊ − y⟩ <= D(y₊, y) + D(y, y₊), about.

That is relative smoothness (Bauschke, Bolte and Teboulle, 2017) along the move, and so needs no
Lipschitz constant. Unlike a test of values it keeps its digits near the solution. It is a
heuristic, which the certificate keeps safe. The momentum restarts once it points uphill
(O'Donoghue and Candès, 2015).
"""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ....convex.entrywise import has_several_steps
from ....convex.fenchel.side import flat
from ....convex.function import starting_point
from ....convex.geometry import is_euclidean
from ....core.certificate import Finding
from ....core.control_flow import select, when
from ....core.solver import Solver
from ....numerics.algebra import inner, ratio
from ..certificate import Concavity
from ..objective import Objective, Tangent
from ..room import Horizon, Room, room_at
from .start import HasObjective, Start, proposal

_MOMENTUM_OFFSET = 3
_LIMIT, _AIM = 1.3, 0.85  # Of s times the bend: for a step to be accepted, and for the next one.
_GROWTH, _FIRST_GROWTH = 1.3, 4.0  # Of s in a step at most, and in a step without momentum.
_FIRST_TERM = 48  # Steps, after which the metric is reviewed. Each change doubles the next term.
_GOOD_TERM = 1e-2  # A metric is kept if the gain of a step has fallen to this share in its term.


class _Metric(NamedTuple):
    mirrored: Array  # Whether steps are in the geometry of g. If not they are Euclidean, in units.
    units: Array
    term: Array
    review: Array  # The step at which the term ends.
    first_gain: Array
    least_gain: Array

    def noting(self, gain: Array) -> "_Metric":
        first = jnp.where(jnp.isinf(self.first_gain), gain, self.first_gain)
        return self._replace(first_gain=first, least_gain=jnp.minimum(self.least_gain, gain))


class _State(NamedTuple):
    x: Array  # In the coordinates of the metric, as is y.
    y: Array
    at: Tangent  # At y.
    size: Array  # s.
    age: Array  # k.
    steps: Array
    metric: _Metric
    seen: Concavity
    horizon: Horizon | None
    tol: Array

    @property
    def momentum(self) -> Array:
        return 1 - _MOMENTUM_OFFSET / (self.age.astype(self.size.dtype) + _MOMENTUM_OFFSET)


class _Trial(NamedTuple):
    x: Array
    y: Array
    point: Array  # That of y.
    uphill: Array
    divergence: Array  # D(y₊, y) + D(y, y₊).


class ProximalGradient(Solver):
    """The accelerated Bregman proximal gradient method, with backtracking and restarts.

    A step is one gradient of f and one prox of g. Neither a step size nor a Lipschitz constant is
    needed. If progress is slow and g lets each entry have its own step, the Hessian of f is
    equilibrated from a few products.

    Use it for `Minimize`, where it is the default. It suits relatively smooth functions too, such
    as the logarithm of a portfolio's return or of a determinant.

    Cite Beck and Teboulle (2009), Bauschke, Bolte and Teboulle (2017) for relative smoothness, and
    O'Donoghue and Candès (2015) for the restarts.

    Args:
        euclidean: False steps in the geometry of g, and True in the Euclidean one. None changes
            from one to the other whenever progress is slow. On a simplex the entropy suits weights
            of very different sizes, and Euclidean steps a solution with many zeros.
    """

    euclidean: bool | None = eqx.field(default=None, static=True)

    requires: ClassVar[type] = HasObjective
    check_every: ClassVar[int] = 8
    default_max_steps: ClassVar[int] = 20_000
    patience: ClassVar[int] = 20
    stays_feasible: ClassVar[bool] = True
    equilibrates: ClassVar[bool] = True

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        objective = problem.objective()
        at, size, seen, horizon, tol = Start.of(objective, params, tol)
        never, zero, term = jnp.full_like(size, jnp.inf), jnp.int32(0), jnp.int32(_FIRST_TERM)
        units = jnp.ones_like(at.x if self._equilibrates(problem) else size)
        metric = _Metric(jnp.bool_(False), units, term, term, never, never)
        state = _State(at.x, at.x, at, size, zero, zero, metric, seen, horizon, tol)
        only_mirrored = self.euclidean is False and self._mirrors(objective)
        return _flipped(objective, state) if only_mirrored else state

    def step(self, problem: Any, state: _State) -> _State:
        return self.advance(problem, state, jnp.int32(1))

    def advance(self, problem: Any, state: _State, count: Array) -> _State:
        objective, state = problem.objective(), self._reviewed(problem, state)
        steps = state.size * state.metric.units**2
        room = room_at(objective, state.horizon, state.at, steps, state.tol)

        def stepped(_: Array, old: _State) -> _State:
            if not self._mirrors(objective):
                return _judged(objective, old, _euclidean(objective, room, old))
            trial = jax.lax.cond(
                old.metric.mirrored,
                lambda: _mirrored(objective, room, old),
                lambda: _euclidean(objective, room, old),
            )
            return _judged(objective, old, trial)

        return jax.lax.fori_loop(jnp.int32(0), count, stepped, state)

    def params(self, problem: Any, state: _State) -> PyTree:
        return problem.objective().params(self._point(problem.objective(), state))

    def propose(self, problem: Any, state: _State) -> tuple[PyTree, Finding]:
        return proposal(problem.objective(), self._point(problem.objective(), state), state)

    def _mirrors(self, objective: Objective) -> bool:
        return self.euclidean is not True and not is_euclidean(objective.g.geometry)

    def _equilibrates(self, problem: Any) -> bool:
        possible = has_several_steps(problem.g) and not self._mirrors(problem.objective())
        return self.equilibrates and possible and problem.has_hessian()

    def _point(self, objective: Objective, state: _State) -> Array:
        if not self._mirrors(objective):
            return state.x
        return jnp.where(state.metric.mirrored, _decoded(objective, state.x), state.x)

    def _reviewed(self, problem: Any, state: _State) -> _State:
        """With another metric, if the term of this one has ended with little gained."""
        objective, metric = problem.objective(), state.metric
        if self.euclidean is None and self._mirrors(objective):
            change = _flipped
        elif self._equilibrates(problem):
            change = _equilibrated
        else:
            return state
        due, never = state.steps >= metric.review, jnp.full_like(state.size, jnp.inf)
        slow = due & ~(metric.least_gain <= _GOOD_TERM * metric.first_gain)
        term = jnp.where(slow, 2 * metric.term, metric.term)
        fresh = _Metric(metric.mirrored, metric.units, term, state.steps + term, never, never)
        state = state._replace(metric=select(due, fresh, metric))
        return when(slow, lambda: change(objective, state), state)


class _ProximalGradient(ProximalGradient):
    """Without the equilibration."""

    equilibrates: ClassVar[bool] = False


def before_newton() -> Solver:
    """The steps before a Newton method, which will see to the units itself."""
    return _ProximalGradient()


def _euclidean(objective: Objective, room: Room, old: _State) -> _Trial:
    units = old.metric.units
    x = room.prox(objective, old.y, old.at.gradient, old.size * units**2)
    uphill = inner((old.y - x) / units, (x - old.x) / units) > 0
    y = objective.nearest(x + jnp.where(uphill, 0, old.momentum) * (x - old.x))
    move = (y - old.y) / units
    return _Trial(x, y, y, uphill, inner(move, move))


def _mirrored(objective: Objective, room: Room, old: _State) -> _Trial:
    g, unravel = objective.g, objective.unravel

    def difference(a: Array, b: Array) -> Array:
        return jnp.where(a == b, 0, a - b)  # A coordinate is −inf where an entry must be zero.

    x = flat(g.mirror_step(unravel(old.y), unravel(old.at.gradient - room.tilt), old.size))
    uphill = inner(difference(old.y, x), _decoded(objective, x) - _decoded(objective, old.x)) > 0
    y = unravel(x + jnp.where(uphill, 0, old.momentum) * difference(x, old.x))
    y = g.mirror_step(y, unravel(jnp.zeros_like(x)), float(jnp.finfo(x.dtype).eps) ** 2)
    both = g.geometry.divergence(y, unravel(old.y)) + g.geometry.divergence(unravel(old.y), y)
    return _Trial(x, flat(y), flat(g.geometry.decode(y)), uphill, both)


def _judged(objective: Objective, old: _State, trial: _Trial) -> _State:
    """The state after a trial has been accepted or turned down, with the next step size."""
    new, units = objective.tangent(trial.point), old.metric.units
    turn = inner(new.gradient - old.at.gradient, new.x - old.at.x)
    bend = old.size * ratio(turn, trial.divergence)
    finite = new.is_finite & jnp.isfinite(bend) & jnp.isfinite(trial.divergence)
    accepted = finite & (bend <= _LIMIT)
    growth = jnp.clip(ratio(_AIM, bend, jnp.inf), 1, jnp.where(old.age, _GROWTH, _FIRST_GROWTH))
    # At a vertex nothing moves however long the step is. It must not grow for ever.
    extent = jnp.max(jnp.where(jnp.isfinite(old.y), jnp.abs(old.y) / units, 0))
    stuck = (trial.divergence == 0) & (old.size * jnp.max(abs(new.gradient) * units) >= extent)
    cut = jnp.where(finite, jnp.clip(ratio(_AIM, bend), 1e-3, 0.5), 0.25)
    size = old.size * jnp.where(accepted, jnp.where(stuck, 1, growth), cut)
    # After a move that was far too long, the momentum may be to blame.
    kept = jnp.where(accepted, ~trial.uphill, finite & (cut > 0.1))
    x, y, at = select(accepted, (trial.x, trial.y, new), (old.x, old.y, old.at))
    return old._replace(
        x=x,
        y=y,
        at=at,
        size=jnp.maximum(size, jnp.finfo(size.dtype).tiny),
        age=jnp.where(kept, old.age, 0) + accepted.astype(jnp.int32),
        steps=old.steps + 1,
        metric=old.metric.noting(jnp.where(accepted, trial.divergence / old.size, jnp.inf)),
        seen=old.seen.seeing(old.at, new, objective.modulus),
    )


def _decoded(objective: Objective, coordinates: Array) -> Array:
    return flat(objective.g.geometry.decode(objective.unravel(coordinates)))


def _flipped(objective: Objective, state: _State) -> _State:
    """In the other geometry, without momentum."""
    point, mirrored = state.at.x, ~state.metric.mirrored
    inside = flat(starting_point(objective.g, *map(objective.unravel, (0 * point, point))))
    y = jnp.where(mirrored, inside, point)
    # On a simplex the entropy bends about as many times more as there are weights that count.
    factor = jnp.clip(ratio(1, inner(point, point), 1), 1, point.size)
    size = jnp.where(mirrored, state.size * factor, state.size / factor)
    metric = state.metric._replace(mirrored=mirrored)
    return state._replace(x=y, y=y, size=size, age=0 * state.age, metric=metric)


def _equilibrated(objective: Objective, state: _State) -> _State:
    """In the units that suit the present point, unless the old ones are about as good."""
    metric = state.metric._replace(units=objective.units(state.at.x))
    change, one = metric.units / state.metric.units, jnp.ones_like(state.size)
    new = state._replace(x=state.y, size=one, age=0 * state.age, metric=metric)
    return select(jnp.max(change) > 4 * jnp.min(change), new, state)
