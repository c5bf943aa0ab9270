"""PDHG, joined by a Newton method once it is slow on a small min g(x) + h(Ax)."""

from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from ...convex.entrywise import times
from ...convex.fenchel.problem import FenchelProblem, Outline
from ...convex.fenchel.side import flat
from ...convex.validation import spaces
from ...core.certificate import Finding
from ...core.compilation import shapes_of
from ...core.control_flow import select, when
from ...core.solver import Solver
from ...numerics.algebra import scale
from ...numerics.operators import LinearOperator
from .equilibration import looks_equilibrated
from .fenchel_saddle import takes_outline
from .forecast import looks_easy
from .newton import Multipliers, newton_round
from .solver import PDHG, PDHGState, _OnMatrix, _Outlined

# A Newton step factorises a dense matrix of (rows + columns)·min(rows, columns) entries.
_MAX_UNKNOWNS, _MAX_ENTRIES = 48, 2**17
_FIRST_STEP, _ROUNDS = 256, 56  # When the Newton method joins in, and for how long.


class _State(NamedTuple):
    first_order: PDHGState
    newton: Multipliers


class _Negated(LinearOperator):
    """−Aᵀ, the operator of the dual problem."""

    operator: LinearOperator

    def apply(self, x: PyTree) -> PyTree:
        return scale(-1, self.operator.adjoint(x))

    def adjoint(self, y: PyTree) -> PyTree:
        return scale(-1, self.operator.apply(y))

    def input_zeros(self) -> PyTree:
        return spaces(self.operator)[1]


def default_method(operator: LinearOperator) -> Solver:
    """The default solver of a problem with this operator."""
    n, m = (sum(x.size for x in jax.tree.leaves(v)) for v in shapes_of(spaces, operator))
    small = min(m, n) <= _MAX_UNKNOWNS and (m + n) * min(m, n) <= _MAX_ENTRIES
    return PDHGWithNewton() if small else PDHG()


class PDHGWithNewton(Solver):
    """`PDHG`, joined after 256 steps by a semismooth Newton augmented Lagrangian method.

    The two run side by side, and the answer is whichever has the better certificate. A Newton step
    factorises a dense matrix, even if the operator is sparse or matrix-free.

    Use it for a small operator whose columns differ in scale or are nearly parallel. There it is
    the default for `SaddlePoint`, and for a `HamiltonJacobi` with `Composed` initial data.

    Cite Rockafellar (1976) for the method of multipliers, and those that `PDHG` names.
    """

    check_every: ClassVar[int] = PDHG().check_every
    default_max_steps: ClassVar[int] = PDHG.default_max_steps
    compiles_lightly: ClassVar[bool] = True
    patience: ClassVar[int] = 40  # The Newton method may have to go through its step sizes twice.
    # Where it has failed, PDHG may wander for ever, and leave no steps for a wider precision.
    value_shows_progress: ClassVar[bool] = False

    @classmethod
    def fits(cls, problem: Any) -> bool:
        return hasattr(problem, "fenchel")

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        state = self._first_order.init(problem, params, tol=tol)
        return _State(state, _taken_over(state))

    def step(self, problem: Any, state: _State) -> _State:
        return self.advance(problem, state, jnp.int32(1))

    def advance(self, problem: Any, state: _State, count: Array) -> _State:
        new = self._first_order.advance(problem, state.first_order, count)
        before = self._round(state.first_order)
        due = self._joined(new) & (self._round(new) > before)

        def newton() -> Multipliers:
            old = select(before < 0, _taken_over(new), state.newton)
            g, h, operator = parts = problem.fenchel()
            dual = FenchelProblem(h.dual(), g.dual(), _Negated(operator))
            return newton_round(dual if _is_wide(new) else parts, old)

        return _State(new, when(due, newton, state.newton))

    def params(self, problem: Any, state: _State) -> PyTree:
        return self._first_order.params(problem, state.first_order)

    def propose(self, problem: Any, state: _State) -> tuple[PyTree, Finding]:
        # PDHG examines two candidates. The Newton method's is one, and its own take turns.
        own, odd = state.first_order, self._round(state.first_order) % 2 == 1

        def offered(player: Any, answer: Array, unit: PyTree) -> Any:
            mean = ravel_pytree(player.mean)[1](answer if unit is None else answer / flat(unit))
            both = player._replace(point=select(odd, player.mean, player.point), mean=mean)
            return select(self._joined(own), both, player)

        answers = _ordered(own, state.newton.answer, state.newton.y)
        primal, dual = map(offered, own[:2], answers, own.units or (None, None))
        return self._first_order.propose(problem, own._replace(primal=primal, dual=dual))

    def lean_form(self, problem: Any) -> Solver:
        """With the lean form of `PDHG`, and without the Newton method if the problem looks easy."""
        if type(self) is not PDHGWithNewton or not takes_outline(problem):
            return self
        parts = problem.fenchel()
        outline = Outline.of(parts, lean=True)
        alike = looks_equilibrated(parts.operator)
        if looks_easy(parts.operator, outline):
            return _BeforeNewton(outline=outline, is_equilibrated=alike)
        return _WithOutline(outline._replace(lean=False), alike)

    @property
    def _first_order(self) -> PDHG:
        return PDHG()

    def _round(self, state: PDHGState) -> Array:
        return (state.steps - _FIRST_STEP) // self.check_every

    def _joined(self, state: PDHGState) -> Array:
        return (self._round(state) >= 0) & (self._round(state) < _ROUNDS)


class _WithOutline(PDHGWithNewton):
    """It has every stage that the outline allows, and so never defers."""

    outline: Outline = eqx.field(static=True)
    is_equilibrated: bool = eqx.field(static=True)

    @property
    def _first_order(self) -> PDHG:
        return _Outlined(outline=self.outline, is_equilibrated=self.is_equilibrated)


class _BeforeNewton(_OnMatrix):
    """The steps before the Newton method joins in."""

    patience: ClassVar[int] = PDHGWithNewton.patience
    value_shows_progress: ClassVar[bool] = PDHGWithNewton.value_shows_progress

    def propose(self, problem: Any, state: PDHGState) -> tuple[PyTree, Finding]:
        params, finding = super().propose(problem, state)
        return params, finding._replace(deferred=finding.deferred | (state.steps >= _FIRST_STEP))


def _taken_over(state: PDHGState) -> Multipliers:
    points = state.primal.point, state.dual.point
    x, y = points if state.units is None else map(times, state.units, points)
    return Multipliers.at(*_ordered(state, flat(x), flat(y)))


def _is_wide(state: PDHGState) -> bool:
    """If so, the Newton method takes the dual problem, which has fewer unknowns."""
    return flat(state.dual.point).size < flat(state.primal.point).size


def _ordered(state: PDHGState, first: Array, second: Array) -> tuple[Array, Array]:
    """Reorder (x, y) as the Newton method's unknowns and multipliers, or back."""
    return (second, first) if _is_wide(state) else (first, second)
