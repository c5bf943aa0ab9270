"""`DualNewton` as a plain call first tries it: the same steps, in a third of the program.

Each point is evaluated in one place, and the first correction of its certificate is also the next
Newton step. No separating direction is looked for, and the rows are whitened only if the forecast
says so. A run that stops gaining, or that turns out to need the whitening, is deferred.
"""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ....core.certificate import Certificate, Finding
from ....core.control_flow import when
from ....core.solver import Solver
from ..certificate import certify_feasible
from ..forecast import Forecast
from ..model import Point, Projection
from ..newton import DualHessian, is_costly
from .dual_ascent import REUSES, climbed, is_outdated, step_length
from .start import starting_multipliers

# A run is deferred after so many steps in which the violation has not come down to this share of
# its least, and the value has not grown beyond its greatest by as much.
_IDLE_STEPS, _GAIN = 5, 0.9


class _State(NamedTuple):
    point: Point
    curvature: DualHessian
    step: Array  # Newton's from the point. It is not used where the Hessian is costly.
    finding: Finding
    least_violation: Array
    greatest_value: Array
    idle: Array
    pins: tuple[Array, ...]
    row_sizes: Array
    tol: Array


class LeanNewton(Solver):
    """For a problem whose Hessian is formed."""

    forecast: Forecast = eqx.field(static=True)

    patience: ClassVar[int] = 2**20  # Only the whole solver may call a run stalled.
    compiles_lightly: ClassVar[bool] = True

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        model = problem.projection() if self.forecast.may_force else problem.stated()
        model = model.with_row_sizes(sampled=not self.forecast.may_force)
        y = starting_multipliers(problem, model, params)
        tol = jnp.asarray(problem.default_tol if tol is None else tol, problem.dtype)
        x, zero, rows = map(jnp.zeros_like, (model.objective.reference, tol, y))
        point, never, no = (
            Point(x, y, zero, zero, rows, rows),
            jnp.full_like(tol, jnp.inf),
            jnp.bool_(False),
        )
        curvature = DualHessian.blank(point, whitened=self.forecast.may_be_weak)
        finding = Finding(Certificate(zero, never, never, zero), no, no, never, no, zero, no)
        facts = model.objective.pins, model.row_sizes
        return _State(point, curvature, rows, finding, never, zero, jnp.int32(0), *facts, tol)

    def step(self, problem: Any, state: _State) -> _State:
        return self.advance(problem, state, jnp.int32(1))

    def advance(self, problem: Any, state: _State, count: Array) -> _State:
        """The first round has a `count` of zero, and evaluates the start."""
        model, old, moving = self._model(problem, state), state.point, count > 0
        point = model.at(_moved(model, state, moving))

        def formed() -> DualHessian:
            curvature = DualHessian.at(model, point.x)
            return (
                curvature.surely_whitened(model, point) if self.forecast.may_be_weak else curvature
            )

        if is_costly(point):
            curvature = when(~moving | is_outdated(model, old, point), formed, state.curvature)
        else:
            curvature = formed()
        finding, step = certify_feasible(model, point, curvature, moving, state.tol)
        value, gap, violation = finding.certificate
        # A step that overflows is for the whole solver to take back.
        lost = moving & (~jnp.isfinite(value) | jnp.isnan(gap))
        value, gap = (jnp.where(lost, jnp.inf, x) for x in (value, gap))
        gained = violation < _GAIN * state.least_violation
        gained |= _GAIN * point.value > state.greatest_value
        idle = jnp.where(gained, 0, state.idle + 1)
        return state._replace(
            point=point,
            curvature=curvature,
            step=step,
            finding=finding._replace(
                certificate=finding.certificate._replace(value=value, gap=gap),
                deferred=finding.deferred | lost | (idle >= _IDLE_STEPS),
            ),
            least_violation=jnp.minimum(violation, state.least_violation),
            greatest_value=jnp.maximum(point.value, state.greatest_value),
            idle=idle,
        )

    def params(self, problem: Any, state: _State) -> PyTree:
        return problem.pack(state.point.x, state.point.y)

    def propose(self, problem: Any, state: _State) -> tuple[PyTree, Finding]:
        return self.params(problem, state), state.finding

    def _model(self, problem: Any, state: _State) -> Projection:
        model = problem.stated()
        return dataclasses.replace(
            model,
            objective=dataclasses.replace(model.objective, pins=state.pins),
            equalities=model.equalities or self.forecast.equalities,
            row_sizes=state.row_sizes,
        )


def _moved(model: Projection, state: _State, moving: Array) -> Array:
    """The next multipliers. Before the first round the state is blank, and they stay."""
    point, curvature, step = state.point, state.curvature, state.step
    if is_costly(point):
        return climbed(model, point, curvature, jnp.where(moving, REUSES, 0), state.tol / 8)[0]
    s, ds = model.rows.adjoint(point.y), model.rows.adjoint(step)
    return point.y + step_length(model, point, curvature, s, ds, step) * step
