"""Accelerated proximal gradient steps on the dual of min ‖u − x‖²/(2t) + h(A·u).

    z = y + β·(y − y₋),    u = x − t·Aᵀz,    y₊ = prox of σ·h* at z + σ·A·u,    σ = 1/(t·‖A‖²)

This is FISTA (Beck and Teboulle, 2009). The dual converges much faster than its own u, so the
answer is an average of the points u (Tseng, 2008). The momentum restarts once it points uphill
(O'Donoghue and Candès, 2015).
"""

from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ....convex.function import ConvexFunction
from ....core.control_flow import batch_max, when
from ....core.solver import Solver
from ....numerics.algebra import add_scaled, inner, ratio, subtract
from ....numerics.operators import LinearOperator
from .strips import in_strips

_MOMENTUM_OFFSET = 4  # In β = k/(k + 4). Any value above 3 makes the iterates converge too.
# The moves of u at which flat regions count as found: to stop, and once the steps have run out.
_SETTLED, _NEARLY_SETTLED = 3e-6, 3e-5
_FIRST_STRETCH = 8  # In rounds.


@runtime_checkable
class HasDualAscent(Protocol):
    """min ‖u − observed‖²/(2t) + h(A·u)."""

    observed: Array
    t: Array

    @property
    def couples_only_neighbours(self) -> bool:
        """Whether A and h tie each row of the data to the next one alone."""

    def level(self) -> Array:
        """A number that may be subtracted from the data and from u, and changes nothing else."""

    def lowered(self, level: Array) -> Any:
        """The problem with `level` subtracted from the data."""

    def parts(self) -> tuple[ConvexFunction, LinearOperator]:
        """h and A."""

    def start(self, params: PyTree) -> tuple[Array, PyTree]:
        """The first u and y, given some params or None."""

    def params_at(self, u: Array, y: PyTree) -> PyTree:
        """The params of a pair."""


class _State(NamedTuple):
    y: PyTree
    z: PyTree
    u: Array  # That of z.
    mean: Array
    size: Array  # σ.
    age: Array  # The steps since the last restart.
    steps: Array
    level: Array  # Both u and `mean` are measured from it, so that an offset costs no digits.


class _Stretch(NamedTuple):
    state: _State
    move: Array  # Of u, relative to its distance from the data.
    rounds: Array  # Of the next stretch.


class AcceleratedDual(Solver):
    """FISTA, the accelerated proximal gradient method, on the dual of a denoising problem.

    A step is one product with the prior's operator and one with its adjoint.

    Use it for `Denoise`, where it is the default. It takes a few hundred passes over an image, and
    has no step size to tune.

    Cite Beck and Teboulle (2009), and O'Donoghue and Candès (2015) for the restarts.
    """

    requires: ClassVar[type] = HasDualAscent
    check_every: ClassVar[int] = 20
    default_max_steps: ClassVar[int] = 100_000
    patience: ClassVar[int] = 16

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        (u, y), norm = problem.start(params), problem.parts()[1].norm()
        size = 1 / (problem.t * jnp.where(norm > 0, norm, 1) ** 2)
        level, zero = problem.level(), jnp.int32(0)
        return _State(y, y, _primal(problem.lowered(level), y), u - level, size, zero, zero, level)

    def step(self, problem: Any, state: _State) -> _State:
        problem = problem.lowered(state.level)
        return _stepped(problem, self._restarted(problem, state))

    def advance(self, problem: Any, state: _State, count: Array) -> _State:
        def stepped(problem: Any, state: _State) -> _State:
            return jax.lax.fori_loop(jnp.int32(0), count, lambda _, x: _stepped(problem, x), state)

        problem = problem.lowered(state.level)
        # The driver's rounds begin at the steps that may restart, so no other step needs the test.
        state = self._restarted(problem, state, count > 0)
        if not problem.couples_only_neighbours:
            return stepped(problem, state)
        return in_strips(stepped, problem, state, like=problem.observed, reach=self.check_every)

    def _restarted(self, problem: Any, state: _State, wanted: Array | bool = True) -> _State:
        y, z = state.y, state.z

        def uphill() -> Array:
            downhill = subtract(_descend(problem, y, _primal(problem, y), state.size), y)
            return inner(downhill, subtract(z, y)) < 0

        restart = when((state.steps % self.check_every == 0) & wanted, uphill, jnp.bool_(False))
        return state._replace(age=jnp.where(restart, -1, state.age))

    def params(self, problem: Any, state: _State) -> PyTree:
        return problem.params_at(state.mean + state.level, state.y)

    def settled(self, problem: Any, params: PyTree, wanted: Array) -> tuple[PyTree, Array]:
        """Go on from `params` until u has stopped moving, and say whether it has.

        The gap cannot tell: in float32 its rounding hides errors in u that merge flat regions.
        """
        eps = jnp.finfo(problem.observed.dtype).eps

        def advance(_: Array, state: _State) -> _State:
            return self.advance(problem, state, jnp.int32(self.check_every))

        def stretch(last: _Stretch) -> _Stretch:
            state = jax.lax.fori_loop(jnp.int32(0), batch_max(last.rounds), advance, last.state)
            u = state.mean
            noise = jnp.linalg.norm(problem.observed - state.level - u)
            move = jnp.linalg.norm(u - last.state.mean) - 2 * eps * jnp.linalg.norm(u)
            # Each stretch adds half to the run, so that its move is about the error that is left.
            rounds = jnp.maximum(last.rounds, state.steps // (2 * self.check_every))
            return _Stretch(state, ratio(move, noise), rounds)

        def moving(last: _Stretch) -> Array:
            return (last.move > _SETTLED) & (last.state.steps < self.default_max_steps)

        never = jnp.where(wanted, jnp.full_like(problem.t, jnp.inf), 0)
        start = _Stretch(self.init(problem, params), never, jnp.int32(_FIRST_STRETCH))
        end = jax.lax.while_loop(moving, stretch, start)
        return self.params(problem, end.state), end.move <= _NEARLY_SETTLED


def _stepped(problem: HasDualAscent, state: _State) -> _State:
    y, z, u, mean, size, age, steps, level = state
    beta = 1 - _MOMENTUM_OFFSET / ((age + 1).astype(size.dtype) + _MOMENTUM_OFFSET)
    # A step is bound by memory. In this order every array is updated in place.
    z = add_scaled(y, 1 + beta, subtract(_descend(problem, z, u, size), y))
    y = add_scaled(y, 1 / (1 + beta), subtract(z, y))
    u = _primal(problem, z)
    return _State(y, z, u, u + beta * (mean - u), size, age + 1, steps + 1, level)


def _primal(problem: HasDualAscent, z: PyTree) -> Array:
    return problem.observed - problem.t * problem.parts()[1].adjoint(z)


def _descend(problem: HasDualAscent, z: PyTree, u: Array, size: Array) -> PyTree:
    function, operator = problem.parts()
    return function.dual().prox(add_scaled(z, size, operator.apply(u)), size)
