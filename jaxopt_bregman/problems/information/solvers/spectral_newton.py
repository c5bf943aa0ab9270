"""Spectral projected gradient steps on the simplex, and `BarrierNewton` once they slow down.

    p₊ = projection of p + α·∇f(p),    α = ‖s‖² / ⟨s, −y⟩,

with s and y the last changes of p and of ∇f (Barzilai and Borwein, 1988). There is no line search:
the steps go on only while every burst of them halves the best gap so far.
"""

from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ....convex.sets import Simplex
from ....core.certificate import Finding
from ....core.control_flow import select, when
from ....core.solver import Solver
from ....numerics.algebra import dot, ratio
from ..kkt.system import KKTSystem
from .barrier_newton import BarrierNewton

_BURST = 8


@runtime_checkable
class HasAscent(Protocol):
    """The maximum of a concave f on the simplex.

    Its `conditions` have the methods `distribution(z)`, `gains(p)`, which is ∇f up to a constant,
    and `with_distribution(z, p)`.
    """

    def conditions(self) -> KKTSystem: ...

    def ascends(self) -> bool:
        """Whether this instance has no other constraint and no opponent."""


class _Ascent(NamedTuple):
    p: Array
    gains: Array
    size: Array
    best: Array
    gap: Array  # That of `best`.


class _State(NamedTuple):
    ascent: _Ascent
    newton: Any
    slow: Array


class SpectralNewton(Solver):
    """Spectral projected gradient steps, and `BarrierNewton` once they slow down.

    A channel whose useful rows are unlike each other is solved by a few dozen products with the
    matrix.

    Use it for a large `ChannelCapacity` without uncertainty or cost, where it is the default.

    Cite Barzilai and Borwein (1988) for the step sizes, and Mehrotra (1992).
    """

    requires: ClassVar[type] = HasAscent
    default_max_steps: ClassVar[int] = 250
    patience: ClassVar[int] = 20
    value_shows_progress: ClassVar[bool] = False

    @classmethod
    def fits(cls, problem: Any) -> bool:
        return super().fits(problem) and problem.ascends()

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        newton = BarrierNewton().init(problem, params)
        p = newton.kkt.distribution(newton.shown)
        gains = newton.kkt.gains(p)
        ascent = _Ascent(p, gains, jnp.full((), 1 / len(p), p.dtype), p, _gap(p, gains))
        return _State(ascent, newton, jnp.bool_(False))

    def step(self, problem: Any, state: _State) -> _State:
        kkt = state.newton.kkt

        def burst() -> _State:
            ascent = jax.lax.fori_loop(0, _BURST, lambda _, a: _climb(kkt, a), state.ascent)
            z = kkt.with_distribution(state.newton.shown, ascent.best)
            slow = ~(2 * ascent.gap < state.ascent.gap)
            return _State(ascent, BarrierNewton().restart(kkt, z), slow)

        def newton() -> _State:
            return state._replace(newton=BarrierNewton().step(problem, state.newton))

        # The matrix stays out of the branches' results, where it would be copied.
        def moving(state: _State) -> _State:
            return state._replace(newton=state.newton._replace(kkt=None))

        new = when(~state.slow, lambda: moving(burst()), moving(state))
        new = when(state.slow, lambda: moving(newton()), new)
        return new._replace(newton=new.newton._replace(kkt=kkt))

    def params(self, problem: Any, state: _State) -> PyTree:
        return self.propose(problem, state)[0]

    def propose(self, problem: Any, state: _State) -> tuple[PyTree, Finding]:
        return BarrierNewton().propose(problem, state.newton)


def _gap(p: Array, gains: Array) -> Array:
    return jnp.max(gains) - dot(p, gains)


def _climb(kkt: Any, old: _Ascent) -> _Ascent:
    p = Simplex().prox(old.p + old.size * old.gains)
    gains, move = kkt.gains(p), p - old.p
    size = ratio(dot(move, move), dot(move, old.gains - gains), old.size)
    best = select(_gap(p, gains) < old.gap, (p, _gap(p, gains)), (old.best, old.gap))
    return _Ascent(p, gains, size, *best)
