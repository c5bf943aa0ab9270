"""Newton's method on kernels of falling regularisation.

Far below the spread of the costs, the dual is nearly piecewise linear, and no local method gets
far. So the regularisation is lowered in stages, each started from the last, which is known as
ε-scaling (Kosowsky and Yuille, 1994). newton.py does the work of one stage.
"""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...core.certificate import Certificate, Finding, resolvable
from ...core.control_flow import when
from ...core.solver import Solver
from ...numerics.algebra import inner
from .certificate import certify_plan
from .kernel import Kernel, Plan, fits
from .model import HasTransport, Model
from .newton import FIRST_RADIUS, Goal, ascend
from .params import TransportParams

_TOP = 100  # The first stage is at the spread of the costs over this.
_FALL = 4  # The ratio of one stage's regularisation to the next.
_SAMPLE = 32  # Points of each cloud, from which the spread is judged.
_SWEEPS, _SWEEPS_IN_BLOCKS = 300, 40  # In one step.
_FORMING = 8  # A new kernel counts as so many.


class _Schedule(NamedTuple):
    g: Array
    level: Array
    radius: Array
    strains: Array  # Kernels in a row that the potentials have outrun.
    patience: Array  # After so many, the level is raised again.


class _State(NamedTuple):
    schedule: _Schedule
    params: TransportParams
    finding: Finding
    spread: Array
    tol: Array
    aim: Array  # Below `tol`, if aiming at that has proved too little.
    is_cold: Array


class SinkhornNewton(Solver):
    """Newton's method on Sinkhorn's scalings, with the regularisation lowered in stages.

    A step is a few hundred products with the kernel at most, so most solves take one.

    Use it for `Transport`, where it is the default. It needs about the square root of the sweeps
    that Sinkhorn's method does.

    Cite Brauer, Clason, Lorenz and Wirth (2017), and Schmitzer (2019) for the stages.
    """

    requires: ClassVar[type] = HasTransport
    default_max_steps: ClassVar[int] = 500
    patience: ClassVar[int] = 3
    compiles_lightly: ClassVar[bool] = True

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        model = problem.transport_model()
        tol = jnp.asarray(problem.default_tol if tol is None else tol, problem.dtype)
        spread, cold, zero = _spread(model), params is None, jnp.zeros_like(tol)
        if cold:
            params = TransportParams(*map(jnp.zeros_like, (model.a.shares, model.b.shares)))
        level = _stage(model, spread / _TOP) if cold and not model.is_mirrored else model.epsilon
        g = jnp.nan_to_num(params.g, posinf=0, neginf=0)
        schedule = _Schedule(g, level, zero + FIRST_RADIUS, jnp.int32(0), jnp.int32(2))
        no = jnp.bool_(False)
        finding = Finding(Certificate(zero, zero, zero, zero), no, no, zero, no, zero, no)
        return _State(schedule, params, finding, spread, tol, tol, jnp.bool_(cold))

    def starts_blind(self, state: _State) -> Array:
        return state.is_cold

    def step(self, problem: Any, state: _State) -> _State:
        return self.advance(problem, state, jnp.int32(1))

    def advance(self, problem: Any, state: _State, count: Array) -> _State:
        """It ends on a kernel of the level ε, and certifies with that before dropping it."""
        model = problem.transport_model()

        def on_one_kernel(carry: tuple[_State, Array, Array]) -> tuple[_State, Array, Array]:
            state, budget, _ = carry
            old = state.schedule
            level = jnp.where(budget > 0, old.level, model.epsilon)
            kernel = Kernel.near(model, old.g, level)
            ascent = ascend(kernel, kernel.offset(old.g), _goal(kernel, state), budget, old.radius)
            plan, met, budget = ascent.plan, ~(ascent.distance > 1), budget - ascent.sweeps
            done = (level == model.epsilon) & ~(ascent.is_strained & (budget > 0) & ~met)
            found = when(done, lambda: _certified(kernel, plan), (state.params, state.finding))
            g = kernel.potentials(plan)[1]
            g -= inner(plan.wanted, g)  # The constant of a high stage would cost a low one digits.
            new = old._replace(g=g, radius=jnp.maximum(ascent.radius, 1))
            new = _rescheduled(
                model, new, met | (ascent.idle > 0), ascent.is_strained, state.spread
            )
            schedule = jax.tree.map(lambda a, b: jnp.where(level == old.level, a, b), new, old)
            aim = jnp.where(done & met, state.aim / 4, state.aim)
            state = _State(schedule, *found, state.spread, state.tol, aim, state.is_cold)
            return state, budget - _FORMING, done | jnp.isnan(level)

        budget = count * (_SWEEPS if fits(model) else _SWEEPS_IN_BLOCKS)
        start = state, budget, jnp.bool_(False)
        return jax.lax.while_loop(lambda carry: ~carry[2], on_one_kernel, start)[0]

    def params(self, problem: Any, state: _State) -> PyTree:
        return state.params

    def propose(self, problem: Any, state: _State) -> tuple[PyTree, Finding]:
        return state.params, state.finding


def _certified(kernel: Kernel, plan: Plan) -> tuple[TransportParams, Finding]:
    """The potential of a point with next to no mass is lost in the kernel, and is taken anew."""
    model, (params, finding) = kernel.model, certify_plan(kernel, plan)
    finding = finding._replace(deferred=jnp.bool_(False))
    if model.is_even:
        return params, finding
    eps = jnp.finfo(plan.x.dtype).eps
    light_rows = plan.rows < eps * model.a.even_share
    light_columns = jnp.maximum(plan.columns, plan.wanted) < eps * model.b.even_share

    def completed() -> TransportParams:
        f = jnp.where(light_rows, model.best_f(params.g), params.f)
        return TransportParams(f, jnp.where(light_columns, model.best_g(f), params.g))

    return when(jnp.any(light_rows) | jnp.any(light_columns), completed, params), finding


def _goal(kernel: Kernel, state: _State) -> Goal:
    """At ε, what the certificate will need. Above it, enough to start the next stage."""
    model, level, eps = kernel.model, kernel.level, jnp.finfo(state.tol.dtype).eps
    value = inner(model.a.shares, kernel.alpha) + inner(model.b.shares, kernel.beta)
    scale = jnp.maximum(jnp.abs(value) + level, resolvable(eps * state.spread))
    # A cluster that holds one point too many must come to light before the stage that isolates it.
    rough = jnp.clip(10 * level / state.spread, 0.1 * model.b.even_share, 0.1)
    if model.relax is not None:  # There a cluster's miss, times ρ, is the error of its potentials.
        rough = jnp.minimum(rough, jnp.maximum(4 * model.softness(level), state.aim))
    last = level == model.epsilon
    total = jnp.where(last, state.aim * scale / state.spread, jnp.inf)
    return Goal(jnp.where(last, state.aim / 2, rough), jnp.where(jnp.isnan(total), jnp.inf, total))


def _rescheduled(model: Model, now: _Schedule, met: Array, strained: Array, spread: Array) -> Any:
    """Down after a stage has ended. Back up if the potentials have far to go, ever more rarely."""
    strains = jnp.where(strained & ~met, now.strains + 1, 0)
    lost = strains >= now.patience
    raised = jnp.maximum(spread / _TOP, _FALL**2 * now.level)
    level = jnp.where(met, _stage(model, now.level / _FALL), jnp.where(lost, raised, now.level))
    patience = jnp.where(lost, now.patience + 1, now.patience)
    return now._replace(level=level, strains=jnp.where(lost, 0, strains), patience=patience)


def _stage(model: Model, level: Array) -> Array:
    """A stage just above ε would not repay its kernel."""
    return jnp.where((level > 2 * model.epsilon) & (level < jnp.inf), level, model.epsilon)


def _spread(model: Model) -> Array:
    """The mean cost in a sample, beyond what is a constant of a row or of a column."""
    quantiles = (jnp.arange(_SAMPLE, dtype=model.epsilon.dtype) + 0.5) / _SAMPLE
    # Even shares are a constant, whose running sum XLA would take a minute over while compiling.
    shares = jax.lax.optimization_barrier((model.a.shares, model.b.shares))
    rows, columns = (
        jnp.searchsorted(jnp.cumsum(own), quantiles, method="compare_all") for own in shares
    )
    costs = model.costs.between(model.costs.sources[rows], model.costs.sinks[columns])
    costs -= jnp.min(costs, axis=1, keepdims=True)
    return jnp.mean(costs - jnp.min(costs, axis=0, keepdims=True))
