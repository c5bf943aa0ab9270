"""The plan of some potentials: formed, or applied without forming it.

f is taken anew from g, so each row has its margin exactly. In float32 at a small ε, the rounding of
g leaves the columns visibly off. The scalings are then balanced again, which moves them by no more
than that rounding.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ...core.compilation import compiled_lightly
from ...core.control_flow import when
from ...numerics.algebra import dot
from .certificate import blur
from .kernel import Kernel, Plan
from .newton import FIRST_RADIUS, Goal, ascend
from .params import TransportParams

_SWEEPS = 2000


@compiled_lightly
def is_blurred(problem: Any, params: TransportParams) -> Array:
    """Whether the rounding of the potentials can show in the margins."""
    return blur(problem.transport_model(), params) > problem.default_tol


@compiled_lightly
def formed(problem: Any, params: TransportParams, may_be_blurred: bool) -> Array:
    """The matrix."""
    kernel, plan, moved = _scaled(problem, params, may_be_blurred, stored=True)
    return (moved * plan.u)[:, None] * kernel.formed() * plan.v[None]


@compiled_lightly
def applied(
    problem: Any, params: TransportParams, may_be_blurred: bool, values: Array, transpose: bool
) -> Array:
    """The matrix, or its transpose, times `values` along their first axis."""
    kernel, plan, moved = _scaled(problem, params, may_be_blurred, stored=False)
    flat = values.reshape(len(values), -1)

    def forwards(block: Array, u: Array) -> tuple[Array, None]:
        return u[:, None] * dot(block, plan.v[:, None] * flat), None

    def backwards(block: Array, u: Array, own: Array) -> tuple[None, Array]:
        return None, plan.v[:, None] * dot((u[:, None] * own).T, block).T

    if transpose:
        result = kernel.visit(backwards, moved * plan.u, flat)[1]
    else:
        result = kernel.visit(forwards, moved * plan.u)[0]
    return result.reshape(len(result), *values.shape[1:])


def _scaled(
    problem: Any, params: TransportParams, may_be_blurred: bool, stored: bool
) -> tuple[Kernel, Plan, Array]:
    """The kernel, the scalings for a mass of one, and the mass."""
    model = problem.transport_model()
    kernel = Kernel.near(model, params.g, model.epsilon, stored)
    x = kernel.offset(params.g)
    if may_be_blurred:
        fixed, start, given = jax.lax.stop_gradient((kernel, x, params))
        x += _balanced(fixed, start, blur(fixed.model, given), problem.default_tol) - start
    plan = kernel.plan(x)
    return kernel, plan, model.moved(kernel.params(plan).f)


def _balanced(kernel: Kernel, x: Array, blur: Array, tol: float) -> Array:
    violation, zero = kernel.plan(x).violation, jnp.zeros_like(blur)
    goal = Goal(zero + tol / 2, zero + jnp.inf)
    return when(
        (violation > tol) & (violation < tol + 2 * blur),
        lambda: ascend(kernel, x, goal, jnp.int32(_SWEEPS), zero + FIRST_RADIUS).plan.x,
        x,
    )
