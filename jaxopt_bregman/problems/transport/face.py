"""The optimality conditions of transport: the dual in g alone, with the best f put in."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ...core.problem import Face
from ...numerics.algebra import inner, ratio
from ...numerics.refinement import solve_by_products
from .kernel import Kernel
from .params import TransportParams


class TransportFace(Face):
    """`point` is g. No constraint is ever active."""

    point: Array

    def lagrangian(self, problem: Any, point: Array) -> Array:
        model = problem.transport_model()
        f = model.best_f(point)
        return model.value(TransportParams(f, point), model.moved(f))

    def solve(self, problem: Any, rhs: Array) -> Array:
        model = problem.transport_model()
        kernel = Kernel.near(model, self.point, model.epsilon)
        plan = kernel.plan(kernel.offset(self.point))
        diagonal, moved = kernel.diagonal(plan), model.moved(kernel.params(plan).f)

        def times(z: Array) -> Array:
            # If the margins hold, a constant in g is free. With a curvature it cannot drift.
            constant = inner(plan.columns, z) if model.relax is None else 0
            return diagonal * z - kernel.coupling(plan, z - constant)

        unit = jnp.sqrt(ratio(1, diagonal))
        return -ratio(model.epsilon, moved) * solve_by_products(times, unit, unit > 0, rhs)

    def params(self, problem: Any, point: Array) -> TransportParams:
        model = problem.transport_model()
        f = model.best_f(point)
        g = model.best_g(f)  # The same as the point, but it also moves where there is no weight.
        return TransportParams(f, g) if model.relax is not None else model.translated(f, g)
