"""The KKT conditions of a projection: the dual, in the multipliers of the active rows."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ...core.control_flow import when
from ...core.problem import Face
from ...numerics.algebra import dot, inner, ratio
from ...numerics.least_squares import pseudo_solve
from ...numerics.refinement import ACCURACY, averaged, length, refined, shortest_inverse
from ...numerics.whitening import whiten
from .model import Projection
from .newton import DualHessian


class ProjectionFace(Face):
    """`sides` is ±1 for an active row. The entries at a bound, or pinned to zero, stay there."""

    point: Array
    sides: Array
    at_lower: Array
    at_upper: Array
    pinned: Array

    @classmethod
    def at(cls, model: Projection, y: Array) -> "ProjectionFace":
        """Identify the face of an approximate solution."""
        objective = model.objective
        free = objective.free_point(model.rows.adjoint(y))
        pinned = objective.pinned
        sides = jnp.where(y < 0, -1, jnp.ones_like(y))
        if not model.equalities:
            # A row is active if taking back its multiplier would move it across its bound.
            x = objective.clip(free)
            push = jnp.abs(y) * model.rows.diagonal(objective.inverse_hessian(x))
            held = (y != 0) & (push >= jnp.abs(model.rows.apply(x) - model.bound(y)))
            sides = jnp.where(held | (model.lower == model.upper), sides, 0)
        below, above = free < objective.lower, free > objective.upper
        return cls(y, sides, below & ~pinned, above & ~pinned, pinned)

    def lagrangian(self, problem: Any, point: Array) -> Array:
        model, y = problem.stated(), self._on_face(point)
        objective, s = model.objective, model.rows.adjoint(y)
        free = objective.conjugate(jnp.where(self._frozen, 0, s))
        held = self._held(model, jax.lax.stop_gradient(objective.point(jnp.zeros_like(s))))
        conjugate = jnp.where(self._frozen, s * held - objective.terms(held), free)
        return inner(y, model.bound(self.sides)) - jnp.sum(conjugate)

    def solve(self, problem: Any, rhs: Array) -> Array:
        model = problem.stated()
        curvature = DualHessian.at(model, self._x(model, self.point), ~self._frozen)
        unit = jnp.where(self.sides != 0, jnp.sqrt(ratio(1, curvature.diagonal)), 0)
        if curvature.gram is None:
            return -unit * pseudo_solve(
                lambda u: unit * curvature.times(model.rows, unit * u), unit * rhs
            )
        if model.rows.may_be_nearly_dependent:
            return -_solve_undamped(model, curvature, unit, rhs)
        scaled = jnp.nan_to_num(unit[:, None] * curvature.gram * unit[None], posinf=0, neginf=0)
        # Eigenvalues at the level of the Gram matrix's own rounding belong to redundant rows.
        cutoff = (8 + len(unit) ** 0.5) * float(jnp.finfo(unit.dtype).eps)
        return -unit * dot(jnp.linalg.pinv(scaled, rtol=cutoff, hermitian=True), unit * rhs)

    def params(self, problem: Any, point: Array) -> Any:
        y = self._on_face(point)
        return problem.pack(self._x(problem.stated(), y), y)

    @property
    def _frozen(self) -> Array:
        return self.at_lower | self.at_upper | self.pinned

    def _on_face(self, y: Array) -> Array:
        return jnp.where(self.sides != 0, y, jax.lax.stop_gradient(y))

    def _held(self, model: Projection, elsewhere: Array) -> Array:
        x = jnp.where(self.at_upper, model.objective.upper, jnp.where(self.pinned, 0, elsewhere))
        return jnp.where(self.at_lower, model.objective.lower, x)

    def _x(self, model: Projection, y: Array) -> Array:
        s = jnp.where(self._frozen, 0, model.rows.adjoint(y))
        return self._held(model, model.objective.free_point(s))


def _solve_undamped(model: Projection, curvature: DualHessian, unit: Array, rhs: Array) -> Array:
    """For rows such as 1, year and year², which the Gram matrix alone shows as redundant."""
    assert curvature.gram is not None

    def times(v: Array) -> Array:
        return model.rows.apply(curvature.inverse_hessian * model.rows.adjoint(v))

    whitening, _ = whiten(jnp.nan_to_num(curvature.gram, posinf=0, neginf=0), times, unit > 0)
    inverse = shortest_inverse(whitening, unit)

    def effect(v: Array) -> Array:
        """What it does to x, which a weak direction of y hardly moves."""
        return length(curvature.inverse_hessian * model.rows.adjoint(v))

    y, correction = refined(inverse, times, rhs)
    size, error = effect(y), effect(correction)
    y, error = when(
        error > ACCURACY * size, lambda: averaged(inverse, times, rhs, y, effect), (y, error)
    )
    return jnp.where(whitening.doubtful | ~(error <= ACCURACY * size), jnp.nan, y)
