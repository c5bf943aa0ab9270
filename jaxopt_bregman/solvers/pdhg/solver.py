"""Nonlinear PDHG (Langlois, 2022, chapter 2) for min over x, max over y of g(x) + ⟨y, Ax⟩ − h*(y).

With the dual player first:

    y₊ = argmax −h*(y) + ⟨y, A(x + θ(x − x₋))⟩ − D(y, yₖ)/σ
    x₊ = argmin g(x) + ⟨y₊, Ax⟩ + D(x, xₖ)/τ

With the primal player first the two swap roles. `schedule.py` picks τ, σ and θ.
"""

import dataclasses
from typing import Any, ClassVar, NamedTuple, Protocol, TypeVar, runtime_checkable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...convex.fenchel.problem import Outline
from ...core.certificate import Finding
from ...core.control_flow import batch_max, select
from ...core.solver import Solver
from ...numerics.algebra import scale
from ...numerics.operators import MatrixOperator
from .candidates import best_candidate
from .equilibration import looks_equilibrated
from .fenchel_saddle import FenchelSaddle, takes_outline
from .player import Player, Role, move
from .restart import Epoch, consider_restart
from .saddle import Saddle
from .schedule import Schedule

T = TypeVar("T")

_RESTART_EVERY = 8
_CHECK_MEAN_EVERY = 32
_IDLE_STEPS = 320  # Without progress, before a run counts as stalled.


@runtime_checkable
class HasSaddle(Protocol):
    """A problem that can be written as a saddle."""

    def saddle(self, euclidean: bool | None) -> Saddle: ...

    def examine(self, params: PyTree) -> Finding: ...


class PDHGState(NamedTuple):
    """Both players, each with its last iterate `point` and its weighted average `mean`."""

    primal: Player
    dual: Player
    schedule: Schedule
    global_norm: Array
    mean_weight: Array  # The weight of all averaged iterates, in units of the last one's.
    steps: Array
    epoch: Epoch
    tol: Array
    units: Any = None  # Those of the players' points, if the saddle has been equilibrated.


class PDHG(Solver):
    """The primal-dual hybrid gradient method (Chambolle–Pock), with Bregman steps.

    A step is two matrix-vector products. The scheme follows from the problem's strong convexity.
    The answer is the last iterate or the scheme's weighted average, whichever has the smaller gap.

    Use it when products are all that can be afforded, on data of a size near one. It is the default
    for `HamiltonJacobi`, a large `SaddlePoint` or game and a `MaxEnt` with a potential, and also
    fits `Denoise` and a `GLM` that is not multinomial.

    Cite Langlois (2022, chapter 2), and Applegate et al. (2021) for the restarts.

    Args:
        adaptive: Use a running operator norm, restarts and rebalancing, and equilibrate a
            `SaddlePoint`. False is the method as published.
        euclidean: Use the Euclidean geometry on both sides, which is linear PDHG and is not
            equilibrated. None lets the problem choose from its values.
        check_every: The steps between two certificates.
    """

    adaptive: bool = eqx.field(default=True, static=True)
    euclidean: bool | None = eqx.field(default=False, static=True)
    check_every: int = eqx.field(default=32, static=True)  # type: ignore[misc]

    requires: ClassVar[type] = HasSaddle
    default_max_steps: ClassVar[int] = 100_000

    @classmethod
    def fits(cls, problem: Any) -> bool:
        return super().fits(problem) and getattr(problem, "has_saddle", True)

    def __check_init__(self) -> None:
        if not isinstance(self.check_every, int) or self.check_every < 1:
            raise ValueError(f"check_every must be a positive integer, not {self.check_every!r}.")

    @property
    def patience(self) -> int:  # type: ignore[override]
        return max(_IDLE_STEPS // self.check_every, Solver.patience)

    def _saddle(self, problem: HasSaddle) -> Saddle:
        saddle = problem.saddle(self.euclidean)
        return saddle.preconditioned() if self.adaptive else saddle

    @property
    def _equilibrates(self) -> bool:
        return self.adaptive

    def _in_units(self, problem: HasSaddle, units: Any) -> Saddle:
        return self._saddle(problem) if units is None else self._saddle(problem).in_units(units)

    def init(
        self, problem: HasSaddle, params: PyTree = None, *, tol: Array | float | None = None
    ) -> PDHGState:
        units = self._saddle(problem).equilibrate() if self._equilibrates else None
        saddle = self._in_units(problem, units)
        norm = saddle.norm()
        norm = jnp.where(norm == 0, 1, norm)  # Without coupling any step will do.
        roles, players = _roles(saddle), []
        for role, coordinates in zip(roles, saddle.start(params), strict=True):
            point = role.function.geometry.decode(coordinates)
            players.append(Player.at(coordinates, point, role.push(point)))
        first, second = (
            jnp.asarray(r.function.modulus, norm.dtype) for r in _turns(saddle, *roles)
        )
        schedule = Schedule.start(first, second, norm, saddle.balance(norm) if self.adaptive else 1)
        zero, never = jnp.zeros_like(norm), jnp.full_like(norm, jnp.inf)
        epoch = Epoch(jnp.int32(0), never, never, schedule.balance)
        tol = jnp.asarray(0 if tol is None else tol, norm.dtype)
        return PDHGState(
            players[0], players[1], schedule, norm, zero, jnp.int32(0), epoch, tol, units
        )

    def step(self, problem: HasSaddle, state: PDHGState) -> PDHGState:
        saddle, schedule, cap = (
            self._in_units(problem, state.units),
            state.schedule,
            state.global_norm,
        )
        roles = _turns(saddle, *_roles(saddle))
        leader, follower = _turns(saddle, state.primal, state.dual)
        if self.adaptive:
            schedule = schedule.bolder(cap, state.steps)

        known = saddle.leader_is_curved
        first: Any = schedule.leader_extrapolates if known is None else known
        second = first ^ True  # Unlike ~, it negates a bool as well as an array.
        leader, schedule = move(
            roles[0], leader, follower, schedule, cap, leads=True, extrapolates=first
        )
        schedule = select(first, schedule, schedule.advance())
        follower, schedule = move(
            roles[1], follower, leader, schedule, cap, leads=False, extrapolates=second
        )
        # In every scheme an iterate weighs 1/θ times as much as the one before.
        weight = 1 + schedule.steps()[2] * state.mean_weight
        schedule = select(first, schedule.advance(), schedule)

        players = leader.averaged(1 / weight), follower.averaged(1 / weight)
        steps, epoch = state.steps + 1, state.epoch
        if self.adaptive:
            allowed = steps % _RESTART_EVERY == 0
            restarted, players, schedule, epoch = jax.lax.cond(
                batch_max(allowed),
                lambda: consider_restart(roles, players, schedule, epoch, steps, allowed),
                lambda: (jnp.bool_(False), players, schedule, epoch),
            )
            weight = jnp.where(restarted, 0, weight)
        return PDHGState(
            *_turns(saddle, *players), schedule, cap, weight, steps, epoch, state.tol, state.units
        )

    def params(self, problem: HasSaddle, state: PDHGState) -> PyTree:
        return self._in_units(problem, state.units).params(state.primal.point, state.dual.point)

    def propose(self, problem: HasSaddle, state: PDHGState) -> tuple[PyTree, Finding]:
        saddle = self._in_units(problem, state.units).aiming_at(state.tol)
        mean_is_due = state.steps % _CHECK_MEAN_EVERY < self.check_every
        players = state.primal, state.dual
        return best_candidate(problem, saddle, _roles(saddle), players, state.tol, mean_is_due)

    def lean_form(self, problem: Any) -> Solver:
        """For min g(x) + h(Ax), without what the values in g and h rule out or make unlikely."""
        if type(self) is not PDHG or not takes_outline(problem):
            return self
        parts = problem.fenchel()
        kind = _OnMatrix if type(parts.operator) is MatrixOperator else _Outlined
        return kind(
            adaptive=self.adaptive,
            euclidean=self.euclidean,
            check_every=self.check_every,
            outline=Outline.of(parts, lean=True),
            is_equilibrated=looks_equilibrated(parts.operator),
        )


class _Outlined(PDHG):
    """For a problem whose saddle is a `FenchelSaddle` with this outline."""

    outline: Outline = eqx.field(static=True, kw_only=True)
    is_equilibrated: bool = eqx.field(static=True, kw_only=True)

    @property
    def _equilibrates(self) -> bool:
        return self.adaptive and not self.is_equilibrated

    def _saddle(self, problem: Any) -> Saddle:
        saddle = FenchelSaddle.of(problem, self.euclidean)
        return dataclasses.replace(saddle, outline=self.outline)


class _OnMatrix(_Outlined):
    """Its time goes into products. Another operator may be a stencil, which needs optimising."""

    compiles_lightly: ClassVar[bool] = True


def _roles(saddle: Saddle) -> tuple[Role, Role]:
    """Both players minimise: the dual one has the cost h*(y) − ⟨y, Ax⟩."""
    return (
        Role(saddle.primal, lambda x: scale(-1, saddle.operator.apply(x))),
        Role(saddle.dual, saddle.operator.adjoint),
    )


def _turns(saddle: Saddle, first: T, second: T) -> tuple[T, T]:
    """Reorder (primal, dual) as (leader, follower), or back."""
    return (second, first) if saddle.dual_first else (first, second)
