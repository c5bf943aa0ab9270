"""Accelerated proximal gradient steps on the dual of min ‖u − x‖²/(2t) + h(A·u).

    z = y + β·(y − y₋),    u = x − t·Aᵀz,    y₊ = prox of σ·h* at z + σ·A·u,    σ = 1/(t·‖A‖²)

This is the method of Beck and Teboulle (2009). The dual converges much faster than its own u, so
the answer is an average of the points u (Tseng, 2008). The momentum restarts once it points uphill
(O'Donoghue and Candès, 2015).
"""

from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ..convex.algebra import add_scaled, inner, subtract
from ..convex.function import ConvexFunction
from ..convex.operators import LinearOperator
from ..core.batching import when
from ..core.solver import Solver

_DRAG = 4  # In β = k/(k + 4). Any value above 3 makes the iterates converge too.


@runtime_checkable
class HasDualAscent(Protocol):
    """min ‖u − observed‖²/(2t) + h(A·u)."""

    observed: Array
    t: Array

    def parts(self) -> tuple[ConvexFunction, LinearOperator]:
        """h and A."""

    def start(self, params: PyTree) -> tuple[Array, PyTree]:
        """The first u and y, given some params or None."""

    def params_at(self, u: Array, y: PyTree) -> PyTree:
        """The params of a pair."""


class _State(NamedTuple):
    y: PyTree
    velocity: PyTree
    mean: Array
    size: Array  # σ.
    age: Array  # The steps since the last restart.
    steps: Array


class AcceleratedDual(Solver):
    """For `Denoise`. A step is one product with A and one with its adjoint."""

    requires: ClassVar[type] = HasDualAscent
    check_every: ClassVar[int] = 20
    default_max_steps: ClassVar[int] = 100_000
    patience: ClassVar[int] = 16

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        (u, y), norm = problem.start(params), problem.parts()[1].norm()
        size = 1 / (problem.t * jnp.where(norm > 0, norm, 1) ** 2)
        return _State(y, jax.tree.map(jnp.zeros_like, y), u, size, jnp.int32(0), jnp.int32(0))

    def step(self, problem: Any, state: _State) -> _State:
        def uphill() -> Array:
            downhill = subtract(_descend(problem, state.y, state.size)[1], state.y)
            return inner(downhill, state.velocity) < 0

        restart = when(state.steps % self.check_every == 0, uphill, jnp.bool_(False))
        age = jnp.where(restart, 0, state.age)
        k = age.astype(state.size.dtype)
        u, y = _descend(problem, add_scaled(state.y, k / (k + _DRAG), state.velocity), state.size)
        mean = state.mean + (u - state.mean) * (_DRAG / (k + _DRAG))
        return _State(y, subtract(y, state.y), mean, state.size, age + 1, state.steps + 1)

    def params(self, problem: Any, state: _State) -> PyTree:
        return problem.params_at(state.mean, state.y)


def _descend(problem: HasDualAscent, z: PyTree, size: Array) -> tuple[Array, PyTree]:
    function, operator = problem.parts()
    u = problem.observed - problem.t * operator.adjoint(z)
    return u, function.dual().prox(add_scaled(z, size, operator.apply(u)), size)
