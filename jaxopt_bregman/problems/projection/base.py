"""What the problems of this family have in common."""

import abc
from typing import Any

import jax.numpy as jnp
from jax import Array

from ...core.certificate import Finding
from ...core.compilation import compiled
from ...core.problem import Face, Problem
from ...core.solve import certify
from ...core.solver import Solver
from ...core.status import Status
from ...numerics.algebra import ratio
from .certificate import certify_point
from .extent import cropped, mean
from .face import ProjectionFace
from .forecast import Forecast
from .model import Projection
from .newton import estimate_multipliers
from .solvers.dual_newton import DualNewton


class ProjectionProblem(Problem):
    """A separable divergence under linear constraints."""

    @abc.abstractmethod
    def stated(self) -> Projection:
        """The problem as the user gave it. This much is differentiated."""

    @abc.abstractmethod
    def pack(self, x: Array, y: Array) -> Any:
        """The `params` of a point and its multipliers."""

    @abc.abstractmethod
    def unpack(self, params: Any) -> tuple[Array, Array]:
        """The reverse of `pack`."""

    def projection(self) -> Projection:
        """The problem in the solvers' form."""
        return self.stated().presolved()

    def forecast(self) -> Forecast | None:
        """What concrete data will need of `DualNewton`. None if its Hessian is not formed."""
        return None

    def default_solver(self) -> Solver:
        return DualNewton()

    def examine(self, params: Any) -> Finding:
        model, (x, y) = self.projection(), self.unpack(params)
        inside = model.objective.clip(x)
        finding = certify_point(model, model.pair(inside, y)).finding
        sizes = jnp.maximum(jnp.abs(x), mean(abs(x), model.objective.extent))
        return finding.violating(jnp.max(ratio(jnp.abs(x - inside), sizes)))

    def least_scale(self) -> Array:
        objective = self.stated().objective
        terms = objective.weights * objective.divergence.least_scale(objective.reference)
        return jnp.sum(cropped(terms, objective.extent))

    def sensitivity(self, params: Any) -> Array:
        # Rows that are redundant but for their rounding get huge multipliers.
        model, y = self.stated(), self.unpack(params)[1]
        return jnp.linalg.norm(y * model.bound(y)) / 2

    def face(self, params: Any) -> Face:
        return ProjectionFace.at(self.projection(), self.unpack(params)[1])

    def advice(self, status: Status, params: Any) -> str:
        if status not in (Status.STALLED, Status.OUT_OF_STEPS):
            return status.advice
        _, gap, violation = certify(self, params)
        if jnp.isfinite(gap):
            return f"The constraints are violated by {violation:.2g}. {status.advice}"
        return (
            f"No feasible point was found, and the constraints are violated by {violation:.2g}. "
            f"They may be infeasible, or hold only on the edge of the domain. {status.advice}"
        )


@compiled
def completed(problem: ProjectionProblem, x: Array, slope: Array | None = None) -> Any:
    """The `params` of a bare point, with the multipliers that best fit `slope` or its gradient."""
    model = problem.projection()
    y = estimate_multipliers(model, model.objective.clip(x), slope)
    return problem.pack(x, jnp.nan_to_num(y, posinf=0, neginf=0))
