"""Iterative proportional fitting (Deming and Stephan, 1940), which for two margins is Sinkhorn's.

A sweep scales the table to each margin in turn. A step takes the exponentials once, to form the
table of the current multipliers, and then runs sweeps that only multiply it by vectors. Before
the scalings could overflow they are absorbed in the multipliers (Schmitzer, 2019). The sweeps are
extrapolated by Anderson's method, within a trust region on the dual. Where even that crawls, as
it does if the table nearly falls into blocks, Newton steps bridge the gap.
"""

import math
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ....core.certificate import Finding
from ....core.control_flow import select, when
from ....core.solver import Solver
from ....numerics.algebra import inner, ratio
from ....numerics.anderson import AndersonAcceleration
from ..certificate import certify_point
from ..newton import DualHessian
from ..table import HasTable, TableProjection
from .dual_ascent import ascend
from .start import starting_multipliers

# A step that gains less than this factor is followed by a few steps of Newton's method.
_SLOW, _NEWTON_STEPS = 100, 3


class _State(NamedTuple):
    anchor: Array  # The multipliers are anchor + move.
    move: Array
    drift: Array  # What the last sweep added to them.
    anderson: AndersonAcceleration
    radius: Array
    violation: Array
    tol: Array


class _Sweep(NamedTuple):
    image: Array  # The logarithms of the scalings after it.
    change: Array
    residual: Array  # The change, weighted, of the scalings that the sweep depends on.
    violation: Array


class ProportionalFitting(Solver):
    """Iterative proportional fitting, which for two margins is Sinkhorn's method.

    A sweep scales the table to each margin in turn. Anderson acceleration extrapolates the sweeps.

    Use it for `MatrixScaling`, where it is the default. It suits large tables, since a sweep only
    multiplies the table by vectors.

    Cite Deming and Stephan (1940), Anderson (1965), and Schmitzer (2019) for the stabilisation.

    Args:
        memory: How many sweeps the extrapolation looks back on. Zero gives the classical method.
        sweeps: The most sweeps in a step.
    """

    memory: int = eqx.field(static=True, default=32)
    sweeps: int = eqx.field(static=True, default=100)

    requires: ClassVar[type] = HasTable
    default_max_steps: ClassVar[int] = 1000

    def __check_init__(self) -> None:
        for name, value, least in (("memory", self.memory, 0), ("sweeps", self.sweeps, 1)):
            if not isinstance(value, int) or value < least:
                raise ValueError(f"{name} must be an integer of at least {least}, not {value!r}.")

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        model = problem.table_projection()
        y = starting_multipliers(problem, model, params)
        # More secants than there are unknowns would only bring back stale ones.
        unknowns = len(y) - model.rows.split(y)[0].size
        anderson = AndersonAcceleration.empty(max(1, min(self.memory, unknowns)), y)
        tol = jnp.asarray(problem.default_tol if tol is None else tol, problem.dtype)
        zero, one = jnp.zeros_like(y), jnp.ones_like(tol)
        return _State(y, zero, zero, anderson, radius=one, violation=one, tol=tol)

    def step(self, problem: Any, state: _State) -> _State:
        model = problem.table_projection()
        anchor, info = state.anchor + state.move, jnp.finfo(problem.dtype)
        kernel = model.table(anchor, jnp.zeros_like(anchor))
        # Cells that underflowed in the kernel stay negligible under scalings up to this logarithm.
        reach = -math.log(info.tiny) / (2 * len(model.rows.axes))

        def advance(carry: tuple) -> tuple:
            old, anderson, radius, sweeps = carry
            leap = self._leap(old, anderson, radius)
            new = _sweep(model, kernel, old.image + leap)
            size = jnp.max(jnp.abs(leap))
            good = (sweeps == 0) | (size == 0) | _improves(model, old, new)
            if self.memory:
                # Secants outlive an absorption, but none spans it.
                changes = new.image - old.image, new.residual - old.residual
                anderson = anderson.push(*(jnp.where(good & (sweeps > 0), c, 0) for c in changes))
            radius = jnp.where(good, jnp.clip(2 * size, radius, reach / 2), size / 4)
            return select(good, new, old), anderson.forget(~good), radius, sweeps + 1

        def running(carry: tuple) -> Array:
            sweep, _, _, sweeps = carry
            size = jnp.max(jnp.abs(sweep.image))
            floor = jnp.maximum(model.rounding / 4, 4 * info.eps * size)
            target = jnp.maximum(_target(model, anchor + sweep.image, state.tol), floor)
            return (sweep.violation > target) & (size < reach) & (sweeps < self.sweeps)

        zero = jnp.zeros_like(anchor)
        start = _Sweep(zero, zero, zero, jnp.full_like(state.tol, jnp.inf))
        carry = start, state.anderson, state.radius, jnp.int32(0)
        last, anderson, radius, sweeps = jax.lax.while_loop(running, advance, carry)
        new = _State(anchor, last.image, last.change, anderson, radius, last.violation, state.tol)
        if not self.memory:
            return new
        slow = last.violation > jnp.minimum(state.violation, 1) / _SLOW
        return when(slow & (sweeps == self.sweeps), lambda: _after_newton(model, new), new)

    def _leap(self, sweep: _Sweep, anderson: AndersonAcceleration, radius: Array) -> Array:
        if not self.memory:
            return jnp.zeros_like(sweep.image)
        leap = anderson.extrapolation(sweep.residual)
        return leap * jnp.minimum(1, ratio(radius, jnp.max(jnp.abs(leap))))

    def params(self, problem: Any, state: _State) -> PyTree:
        point = problem.table_projection().scaled(state.anchor, state.move)
        return problem.pack(point.x, point.y)

    def propose(self, problem: Any, state: _State) -> tuple[PyTree, Finding]:
        model = problem.table_projection()
        point = model.scaled(state.anchor, state.move)
        finding, y = certify_point(model, point, drift=state.drift, tol=state.tol)
        return problem.pack(point.x, y), finding


def _after_newton(model: TableProjection, state: _State) -> _State:
    def step(_: Array, y: Array) -> Array:
        point = model.at(y)
        return ascend(model, point, DualHessian.at(model, point.x))[0].y

    y = jax.lax.fori_loop(0, _NEWTON_STEPS, step, state.anchor + state.move)
    return state._replace(anchor=y, move=0 * y, anderson=state.anderson.forget(jnp.bool_(True)))


def _sweep(model: TableProjection, kernel: Array, logs: Array) -> _Sweep:
    rows = model.rows
    blocks, factors = rows.split(logs), rows.split(jnp.exp(logs))
    for k, target in enumerate(rows.split(model.lower)):
        margin = rows.scaled_margin(k, kernel, factors)
        # An empty slice is left alone, or if it should not be empty, raised until it shows.
        needed = jnp.log(ratio(target, margin, 1))
        blocks[k] = jnp.where(target > 0, jnp.where(margin > 0, needed, blocks[k] + 1), blocks[k])
        limit = math.log(jnp.finfo(logs.dtype).max) / 2  # What is beyond waits for an absorption.
        blocks[k] = jnp.clip(blocks[k], -limit, limit)
        factors[k] = jnp.exp(blocks[k])
    image = rows.join(blocks)
    # The first margin's scalings are overwritten unread, and the margin is disturbed by the rest.
    first, *rest = rows.split(image - logs)
    residual = jnp.sqrt(ratio(model.lower, model.mass)) * rows.join([0 * first, *rest])
    violation = sum((jnp.max(jnp.abs(change)) for change in rest), jnp.zeros_like(model.mass))
    return _Sweep(image, image - logs, residual, violation)


def _improves(model: TableProjection, old: _Sweep, new: _Sweep) -> Array:
    """Whether the dual has risen, or where rounding hides that, the residual has not doubled."""
    # Every sweep leaves the same total mass, so only the dual's linear term changes.
    gain = inner(model.lower, new.image - old.image)
    noise = 4 * jnp.finfo(gain.dtype).eps * inner(model.lower, 1 + jnp.abs(new.image))
    calm = inner(new.residual, new.residual) <= 4 * inner(old.residual, old.residual)
    return jnp.isfinite(new.violation) & ((gain > noise) | ((gain >= -noise) & calm))


def _target(model: TableProjection, y: Array, tol: Array) -> Array:
    """The violation at which the certificate will pass."""
    value = inner(model.lower, y) - model.mass + model.reference_mass
    room = jnp.maximum(model.ceiling(2 * model.mass), model.reference_mass) - value
    return jnp.where(model.mixable, tol * jnp.minimum(1, model.yardstick_at(value) / room) / 2, 0)
