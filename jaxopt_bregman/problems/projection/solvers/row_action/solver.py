"""Algorithms 1 and 2 of Mályusz and Varga (2019), stopped on the gap and not on the step length.

A step is one sweep over all rows.
"""

from typing import Any, ClassVar, Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from .....core.certificate import Finding
from .....core.solver import Solver
from ...certificate import certify_point
from ...model import HasAnchor, HasMatrix, Point, Projection
from ...newton import estimate_multipliers
from ..start import feasible_start, starting_multipliers
from .sides import DualSide, PrimalSide


class _State(NamedTuple):
    """Each side that is in use, with its iterate."""

    primal: PrimalSide | None
    y: Array | None
    drift: Array | None
    dual: DualSide | None
    x: Array | None
    tol: Array


class _Sweeps(Solver):
    """Sweep on the sides that `_sides` names. The two never read each other's iterate."""

    orthogonalize: bool = eqx.field(static=True, default=False, kw_only=True)

    check_every: ClassVar[int] = 4
    default_max_steps: ClassVar[int] = 20_000
    patience: ClassVar[int] = 250  # The multipliers can creep for long while x rests on bounds.

    @property
    def _sides(self) -> tuple[str, ...]:
        return "primal", "dual"

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        model = problem.projection()
        if self.orthogonalize and not model.equalities:
            raise ValueError("orthogonalize=True needs equalities: it would mix up the intervals.")
        tol = jnp.asarray(problem.default_tol if tol is None else tol, problem.dtype)
        state = _State(None, None, None, None, None, tol)
        if "primal" in self._sides:
            y = starting_multipliers(problem, model, params)
            primal = PrimalSide.of(model, self.orthogonalize)
            state = state._replace(primal=primal, y=y, drift=jnp.zeros_like(y))
        if "dual" in self._sides:
            if not isinstance(problem, HasAnchor):
                raise ValueError(
                    f"The dual side does not fit {type(problem).__name__}: it starts from a "
                    "feasible point, which a YoungProgram has. Use RowAction() or DualNewton()."
                )
            state = state._replace(dual=DualSide.of(model), x=feasible_start(problem, params))
        return state

    def step(self, problem: Any, state: _State) -> _State:
        model = problem.projection()
        if state.primal is not None and state.y is not None:
            y = state.primal.sweep(model, state.y)
            state = state._replace(y=y, drift=y - state.y)
        if state.dual is not None and state.x is not None:
            state = state._replace(x=state.dual.sweep(model, state.x))
        return state

    def params(self, problem: Any, state: _State) -> PyTree:
        point = _point(problem.projection(), state)
        return problem.pack(point.x, point.y)

    def propose(self, problem: Any, state: _State) -> tuple[PyTree, Finding]:
        model = problem.projection()
        point = _point(model, state)
        finding, y = certify_point(model, point, drift=state.drift, tol=state.tol)
        return problem.pack(point.x, y), finding


def _point(model: Projection, state: _State) -> Point:
    """Complete the iterate of a single side to a pair."""
    if state.x is None:
        assert state.y is not None
        return model.at(state.y)
    return model.pair(state.x, estimate_multipliers(model, state.x) if state.y is None else state.y)


class RowAction(_Sweeps):
    """Bregman's method, which meets one constraint at a time. A step is a sweep over all of them.

    Use it to study the classical method on a dense `BregmanProjection` or a `YoungProgram`.
    Correlated rows can need thousands of sweeps, where `DualNewton` takes a handful of steps.

    Cite Bregman (1967), and Mályusz and Varga (2019, Algorithm 1).

    Args:
        side: `"primal"` projects onto each row in turn, with Bregman's correction for inequalities.
            `"dual"` minimises along each vector of a null-space basis. It needs the feasible point
            of a `YoungProgram`, and n² numbers.
        orthogonalize: Whether to replace the rows with orthonormal ones, which takes a copy of A.
            Equalities only. The null-space basis is always orthonormal.
    """

    side: Literal["primal", "dual"] = eqx.field(static=True, default="primal")

    requires: ClassVar[type] = HasMatrix

    @classmethod
    def fits(cls, problem: Any) -> bool:
        return super().fits(problem) and isinstance(problem.A, Array)

    def __check_init__(self) -> None:
        if self.side not in ("primal", "dual"):
            raise ValueError(f"side must be 'primal' or 'dual', but is {self.side!r}.")

    @property
    def _sides(self) -> tuple[str, ...]:
        return (self.side,)


class PrimalDualRowAction(_Sweeps):
    """`RowAction` on both sides at once: a step is a primal sweep and a dual one.

    Use it for a small `YoungProgram` when every iterate should be feasible. Both x and z are, so
    the gap is their inaccuracy S(x, z).

    Cite Mályusz and Varga (2019, Algorithm 2).

    Args:
        orthogonalize: Whether to replace the rows of A with orthonormal ones.
    """

    requires: ClassVar[type] = HasAnchor
