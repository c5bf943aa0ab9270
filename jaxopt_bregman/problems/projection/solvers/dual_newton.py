"""Newton's method on the multipliers of a Bregman projection."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ....core.certificate import Finding
from ....core.control_flow import when
from ....core.solver import Solver
from ..certificate import certify_point
from ..model import HasProjection, Point, Projection
from ..newton import DualHessian, is_costly
from .dual_ascent import REUSES, ascend, is_outdated
from .lean_newton import LeanNewton
from .start import starting_multipliers


class _State(NamedTuple):
    point: Point
    curvature: DualHessian
    move: Array
    tol: Array


class DualNewton(Solver):
    """Damped Newton steps on the multipliers of a Bregman projection.

    A step factors one matrix with a row per constraint, or uses conjugate gradients if there are
    more than 1024 constraints or they are the margins of a table.

    Use it for a `BregmanProjection` or a `YoungProgram`, where it is the default. It takes a
    handful of steps, also on correlated rows. It fits `MatrixScaling` too.

    Cite Bregman (1967) for the problem, and Deville and Särndal (1992) for its use in calibration.
    """

    requires: ClassVar[type] = HasProjection
    default_max_steps: ClassVar[int] = 500
    patience: ClassVar[int] = 8
    compiles_lightly: ClassVar[bool] = True

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        model = problem.projection()
        point = model.at(starting_multipliers(problem, model, params))
        tol = jnp.asarray(problem.default_tol if tol is None else tol, problem.dtype)
        return _State(point, _curvature(model, point), jnp.zeros_like(point.y), tol)

    def step(self, problem: Any, state: _State) -> _State:
        model, old = problem.projection(), state.point
        steps = REUSES if is_costly(old) and state.curvature.gram is not None else 1
        point, delta = ascend(model, old, state.curvature, steps, state.tol / 8)
        curvature = when(
            is_outdated(model, old, point), lambda: _curvature(model, point), state.curvature
        )
        return _State(point, curvature, delta, state.tol)

    def params(self, problem: Any, state: _State) -> PyTree:
        return problem.pack(state.point.x, state.point.y)

    def propose(self, problem: Any, state: _State) -> tuple[PyTree, Finding]:
        finding, y = certify_point(
            problem.projection(),
            state.point,
            curvature=state.curvature,
            drift=state.move,
            tol=state.tol,
        )
        return problem.pack(state.point.x, y), finding

    def lean_form(self, problem: Any) -> Solver:
        """Without the proof of infeasibility, and without what the data make unlikely."""
        forecast = problem.forecast() if hasattr(problem, "forecast") else None
        return self if forecast is None or type(self) is not DualNewton else LeanNewton(forecast)


def _curvature(model: Projection, point: Point) -> DualHessian:
    return DualHessian.at(model, point.x).whitened(model, point)
