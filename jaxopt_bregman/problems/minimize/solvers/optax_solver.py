"""Any optimiser of optax, on min f(x) + g(x).

An optimiser knows nothing of g, and a prox after its update would need its step size. So it is
given a smooth function with the same minimisers, the forward-backward envelope. With T(x) the prox
of γ·g at x − γ·∇f(x), and γ below the inverse of the curvature of f, its gradient is

    (I − γ·∇²f(x))·(x − T(x))/γ.

The answer is T(x). Without a g, the optimiser is given f itself.
"""

import inspect
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ....convex.fenchel.side import flat
from ....convex.function import Zero
from ....core.certificate import Finding
from ....core.control_flow import select
from ....core.solver import Solver
from ....numerics.algebra import inner, ratio
from ....numerics.probing import length
from ..certificate import Concavity
from ..objective import Tangent
from ..room import Horizon, Room, room_at
from .start import HasObjective, Start, proposal


class _State(NamedTuple):
    at: Tangent
    own: Any  # The optimiser's.
    size: Array  # γ.
    answer: Array
    steps: Array
    seen: Concavity
    horizon: Horizon | None
    tol: Array


class OptaxSolver(Solver):
    """An optimiser of optax, such as `optax.adam(0.01)` or `optax.lbfgs()`, under our certificate.

    Without a `g` its iterates are those of optax. With one it minimises a smooth envelope of f + g,
    and is kept in the domain of `g`. An update after which f is not finite is left out.

    Use it for a `Minimize`, to give an optimiser that you already use a stopping rule, or to
    compare it with the default.

    Cite Patrinos and Bemporad (2013) for the envelope.

    Args:
        optimizer: A `GradientTransformation`. Each new one is compiled anew.
    """

    optimizer: Any = eqx.field(static=True)

    requires: ClassVar[type] = HasObjective
    check_every: ClassVar[int] = 8
    default_max_steps: ClassVar[int] = 20_000
    patience: ClassVar[int] = 100
    stays_feasible: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if not all(callable(getattr(self.optimizer, name, None)) for name in ("init", "update")):
            raise TypeError(
                f"optimizer must be one of optax, such as optax.adam(0.01), not {self.optimizer!r}."
            )

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        objective = problem.objective()
        at, size, seen, horizon, tol = Start.of(objective, params, tol)
        own = self.optimizer.init(objective.unravel(at.x))
        own = jax.tree.map(lambda x: jnp.asarray(x, jnp.result_type(x)), own)
        return _State(at, own, size / 4, at.x, jnp.int32(0), seen, horizon, tol)

    def step(self, problem: Any, state: _State) -> _State:
        return self.advance(problem, state, jnp.int32(1))

    def advance(self, problem: Any, state: _State, count: Array) -> _State:
        objective = problem.objective()
        room = room_at(objective, state.horizon, state.at, state.size, state.tol)
        new = jax.lax.fori_loop(
            jnp.int32(0), count, lambda _, x: self._stepped(problem, room, x), state
        )
        if type(objective.g) is Zero:
            return new._replace(answer=new.at.x)
        # γ is halved until the step to the answer is one that f allows.
        answer = objective.tangent(room.prox(objective, new.at.x, new.at.gradient, new.size))
        move = answer.x - new.at.x
        safe = new.size * inner(answer.gradient - new.at.gradient, move) <= inner(move, move)
        safe &= answer.is_finite
        size, x = jnp.where(safe, new.size, new.size / 2), jnp.where(safe, answer.x, new.at.x)
        return select(count > 0, new._replace(size=size, answer=x), state)

    def params(self, problem: Any, state: _State) -> PyTree:
        return problem.objective().params(state.answer)

    def propose(self, problem: Any, state: _State) -> tuple[PyTree, Finding]:
        return proposal(problem.objective(), state.answer, state)

    def _stepped(self, problem: Any, room: Room, old: _State) -> _State:
        objective = problem.objective()

        def value_fn(x: PyTree) -> Array:
            """For a line search: the envelope's value, with the gradient that is known."""
            fixed = jax.lax.stop_gradient(flat(x))
            value, slope = _envelope(problem, room, objective.tangent(fixed), old.size)
            return value + inner(slope, flat(x) - fixed)

        value, slope = _envelope(problem, room, old.at, old.size)
        x, slope = objective.unravel(old.at.x), objective.unravel(slope)
        kinds = [p.kind for p in inspect.signature(self.optimizer.update).parameters.values()]
        extras = {"value": value, "grad": slope, "value_fn": value_fn}
        extras = extras if inspect.Parameter.VAR_KEYWORD in kinds else {}
        with jax.numpy_dtype_promotion("standard"):
            update, own = self.optimizer.update(slope, old.own, x, **extras)
        own = jax.tree.map(lambda new, like: jnp.asarray(new, like.dtype), own, old.own)
        new = objective.tangent(objective.nearest(old.at.x + flat(update).astype(value.dtype)))
        seen = old.seen.seeing(old.at, new, objective.modulus)
        at = select(new.is_finite, new, old.at)
        longest = ratio(length(at.x - old.at.x), length(at.gradient - old.at.gradient), jnp.inf)
        # Moves of a few roundings say nothing of the curvature.
        clear = length(at.x - old.at.x) > jnp.finfo(value.dtype).eps ** 0.5 * length(at.x)
        size = jnp.where(clear & (old.size > longest / 2), longest / 4, old.size)
        return old._replace(at=at, own=own, size=size, steps=old.steps + 1, seen=seen)


def _envelope(problem: Any, room: Room, at: Tangent, size: Array) -> tuple[Array, Array]:
    """The least value of g plus the model of f that T minimises, and its gradient."""
    objective = problem.objective()
    if type(objective.g) is Zero:
        return at.value, at.gradient
    target = room.prox(objective, at.x, at.gradient, size)
    move, penalty = target - at.x, room.weight * objective.penalty.value(target)
    model = at.value + inner(at.gradient + move / (2 * size), move) - jnp.sum(room.tilt * target)
    bend = objective.curvature(at.x)(move) if problem.has_hessian() else 0
    return model + penalty, bend - move / size
