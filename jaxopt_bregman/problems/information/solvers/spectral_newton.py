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
    `with_distribution(z, p)` and `answer_at(p)`, and the mask `allowed` of the entries of p.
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
    compiles_lightly: ClassVar[bool] = True
    patience: ClassVar[int] = 20
    value_shows_progress: ClassVar[bool] = False

    @classmethod
    def fits(cls, problem: Any) -> bool:
        return super().fits(problem) and problem.ascends()

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        newton = BarrierNewton().init(problem, params)
        return _State(_started(newton.kkt, newton.shown), newton, jnp.bool_(False))

    def step(self, problem: Any, state: _State) -> _State:
        kkt = state.newton.kkt

        def burst() -> _State:
            ascent, slow = _burst(kkt, state.ascent)
            z = kkt.with_distribution(state.newton.shown, ascent.best)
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

    def lean_form(self, problem: Any) -> Solver:
        """Without Newton's method, if the problem expects to do without."""
        known = type(self) is SpectralNewton and hasattr(problem, "ascends_quickly")
        return _Spectral() if known and problem.ascends_quickly() else self


class _SpectralState(NamedTuple):
    kkt: Any
    ascent: _Ascent
    slow: Array


class _Spectral(SpectralNewton):
    """The bursts alone. It defers once they slow down."""

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        kkt = problem.conditions()
        z = kkt.centre() if params is None else kkt.locate(params)
        return _SpectralState(kkt, _started(kkt, z), jnp.bool_(False))

    def step(self, problem: Any, state: Any) -> Any:
        return _SpectralState(state.kkt, *_burst(state.kkt, state.ascent))

    def propose(self, problem: Any, state: Any) -> tuple[PyTree, Finding]:
        params, finding = state.kkt.answer_at(state.ascent.best)
        return params, finding._replace(deferred=state.slow)


def _started(kkt: Any, z: Array) -> _Ascent:
    p = kkt.distribution(z)
    gains = kkt.gains(p)
    return _Ascent(p, gains, 1 / jnp.sum(kkt.allowed, dtype=p.dtype), p, _gap(p, gains))


def _burst(kkt: Any, old: _Ascent) -> tuple[_Ascent, Array]:
    """Some steps, and whether they were too slow to go on."""
    new = jax.lax.fori_loop(0, _BURST, lambda _, ascent: _climb(kkt, ascent), old)
    return new, ~(2 * new.gap < old.gap)


def _gap(p: Array, gains: Array) -> Array:
    return jnp.max(gains) - dot(p, gains)


def _climb(kkt: Any, old: _Ascent) -> _Ascent:
    p = Simplex().prox(jnp.where(kkt.allowed, old.p + old.size * old.gains, -jnp.inf))
    gains, move = kkt.gains(p), p - old.p
    size = ratio(dot(move, move), dot(move, old.gains - gains), old.size)
    best = select(_gap(p, gains) < old.gap, (p, _gap(p, gains)), (old.best, old.gap))
    return _Ascent(p, gains, size, *best)
