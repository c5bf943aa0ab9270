"""Linearised ADMM for min φ(A·u) + h(D·u) over a box, with a metric that a transform inverts.

Stack the three maps as K = (A, D, I), with the multipliers y = (p, q, r) and penalties ρ. A step is

    d = −M⁻¹·Kᵀy,    y₊ = prox of ρ·(conjugates) at y + ρ·K·(u + 2d),    u₊ = u + d,

over-relaxed, for any M above KᵀρK (Chambolle and Pock, 2011; Condat, 2013). Here M has a gain at
each frequency. For a symmetric kernel it is KᵀρK itself, and the method is plain ADMM.

The multipliers meet Kᵀy = 0 long after u has settled, and the certificate pays for the worst pixel.
So once the value stands still, a copy of them takes projected gradient steps on that equation, in a
metric that leaves most of the work to p, whose errors count only to the second order.
"""

from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...core.certificate import Finding
from ...core.control_flow import when
from ...core.solver import Solver
from ...numerics.algebra import add_scaled, inner, ratio, subtract
from .certificate import examine_restored
from .convolution import Convolution
from .filters import Basis
from .params import RestoreParams
from .scene import Scene

_RELAXATION = 1.8
_REPAIRS = 16  # Steps on the multipliers.
_TRUST = 3e-3  # In them, what a change of p costs beside one of q, if A is a convolution.
_STIFFEST = 100.0  # Where M is not exact, a convolution's penalty over that on D·u at most.
_SETTLED = 3  # A value stands still if a round changes it by less than so many tolerances.
_WIDEST = 1e6  # The factor by which the penalty on D·u may differ from its first guess.


@runtime_checkable
class HasScene(Protocol):
    """A restoration that may be one under total variation."""

    def scene(self) -> Scene | None:
        """Its parts, if it is."""


class _Multipliers(NamedTuple):
    p: Array
    q: tuple[Array, ...]
    r: Array | None


class _State(NamedTuple):
    u: Array
    y: _Multipliers
    answer: RestoreParams
    value: Array
    penalty: Array  # ρ for D·u.
    first_penalty: Array
    gains: Array  # A bound on AᵀA at each frequency.
    exact: Array  # Whether that is AᵀA itself.
    plan: Any  # Of a convolution.
    steps: Array
    review: Array  # The step at which the penalty is next adapted.
    tol: Array


class ADMM(Solver):
    """The alternating direction method of multipliers, preconditioned by the FFT or the DCT.

    A step is one product with the operator, one with its adjoint, and one transform of the image
    and back. The penalty adapts to the data.

    Use it for `Restore` under `TotalVariation`, where it is the default.

    Cite Wang, Yang, Yin and Zhang (2008), and Condat (2013) for the metric and the relaxation.
    """

    requires: ClassVar[type] = HasScene
    check_every: ClassVar[int] = 25
    default_max_steps: ClassVar[int] = 50_000
    patience: ClassVar[int] = 24

    @classmethod
    def fits(cls, problem: Any) -> bool:
        return super().fits(problem) and problem.has_scene

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        scene, plan, exact = problem.scene(), None, jnp.bool_(False)
        if isinstance(scene.operator, Convolution):
            gains, like = scene.operator.squared_gains(), scene.operator.input_zeros()
            plan, exact = (
                scene.operator.planned(like.shape, like.dtype),
                scene.operator.is_diagonal(),
            )
        else:
            gains = scene.operator.norm() ** 2
        (u, (p, q)), guess = problem.start(params), problem.guess(jnp.max(gains))
        u = guess if params is None and scene.noise.ceiling is None else u
        # The slopes of h are about as large as its weights.
        edges = scene.differences.apply(guess)
        penalty = ratio(scene.norm.value(edges), inner(edges, edges))
        penalty = jnp.where(penalty > 0, penalty, scene.noise.curvature() * jnp.max(gains))
        penalty = jnp.where(penalty > 0, penalty, 1)
        r = None
        if scene.bounds is not None:
            r = scene.held(u, -scene.operator.adjoint(p) - scene.differences.adjoint(q))
        never, tol = (
            jnp.full_like(penalty, jnp.inf),
            jnp.asarray(0 if tol is None else tol, u.dtype),
        )
        answer, counts = (
            RestoreParams(scene.clipped(u), (p, q)),
            (jnp.int32(0), jnp.int32(self.check_every)),
        )
        return _State(
            u,
            _Multipliers(p, q, r),
            answer,
            never,
            penalty,
            penalty,
            gains,
            exact,
            plan,
            *counts,
            tol,
        )

    def step(self, problem: Any, state: _State) -> _State:
        return self.advance(problem, state, jnp.int32(1))

    def advance(self, problem: Any, state: _State, count: Array) -> _State:
        return when(count > 0, lambda: self._advanced(problem, state, count), state)

    def params(self, problem: Any, state: _State) -> PyTree:
        return state.answer

    def propose(self, problem: Any, state: _State) -> tuple[PyTree, Finding]:
        estimate, dual = state.answer
        return state.answer, examine_restored(_scene(problem, state), estimate, *dual)

    def _advanced(self, problem: Any, state: _State, count: Array) -> _State:
        scene = _scene(problem, state)
        metric, start = _Metric.for_steps(scene, state), (state.u, state.y)

        def stepped(index: Array, old: tuple[Array, _Multipliers]) -> tuple[Array, _Multipliers]:
            u, y = old
            move = metric.move(scene, y)
            new = _proximal(scene, metric, metric.pushed(scene, y, u + 2 * move))
            # A round ends at a point of the plain method, whose multipliers are in their domains.
            share = jnp.where(index == count - 1, 1, jnp.asarray(_RELAXATION, u.dtype))
            return u + share * move, add_scaled(y, share, subtract(new, y))

        u, y = jax.lax.fori_loop(jnp.int32(0), count, stepped, start)
        estimate, z = _admissible(scene, u)
        edges = scene.differences.apply(estimate)
        value = scene.noise.misfit().value(z) + scene.norm.value(edges)
        reach = jnp.maximum(_SETTLED * state.tol, 256 * jnp.finfo(u.dtype).eps) * value
        still = jnp.abs(value - state.value) <= reach
        dual = when(still, lambda: _repaired(scene, state, estimate, y), y)

        steps = state.steps + count
        wanted = jnp.sqrt(ratio(inner(y.q, y.q), inner(edges, edges), jnp.inf))
        wanted = jnp.clip(wanted, state.penalty / 16, 16 * state.penalty)
        wanted = jnp.clip(wanted, state.first_penalty / _WIDEST, _WIDEST * state.first_penalty)
        due = (steps >= state.review) & jnp.isfinite(wanted)
        return state._replace(
            u=u,
            y=y,
            answer=RestoreParams(estimate, (dual.p, dual.q)),
            value=value,
            penalty=jnp.where(due, jnp.sqrt(wanted) * jnp.sqrt(state.penalty), state.penalty),
            steps=steps,
            review=jnp.where(due, steps + steps // 2, state.review),
        )


class _Metric(NamedTuple):
    """The three penalties, and the gains of M⁻¹."""

    data: Array
    edges: Array
    box: Array
    basis: Basis
    inverse: Array

    @classmethod
    def of(cls, scene: Scene, state: _State, data: Array, box: Array) -> "_Metric":
        circular = state.plan is not None and state.plan.boundary == "wrap"
        basis = Basis(scene.differences.axes, circular)
        gains = data * state.gains + state.penalty * basis.roughness(state.u)
        gains = gains if scene.bounds is None else gains + box
        # Where A and D both ignore a constant, it stays as it is.
        known = gains > jnp.finfo(gains.dtype).eps ** 2 * jnp.max(gains)
        return cls(data, state.penalty, box, basis, jnp.where(known, ratio(1, gains), 0))

    @classmethod
    def for_steps(cls, scene: Scene, state: _State) -> "_Metric":
        data, largest = scene.noise.curvature(), jnp.max(state.gains)
        # A large penalty also holds back the directions in which M overrates A.
        most = 1.0 if state.plan is None else _STIFFEST
        data = jnp.where(
            state.exact, data, jnp.minimum(data, ratio(most * state.penalty, largest, data))
        )
        return cls.of(scene, state, data, jnp.minimum(state.penalty, data * largest) / 2)

    @classmethod
    def for_repairs(cls, scene: Scene, state: _State) -> "_Metric":
        trust = 1 if state.plan is None else _TRUST
        data = ratio(state.penalty, trust * jnp.max(state.gains), 1)
        return cls.of(scene, state, data, state.penalty)

    def move(self, scene: Scene, y: _Multipliers) -> Array:
        """−M⁻¹·Kᵀy."""
        pull = scene.operator.adjoint(y.p) + scene.differences.adjoint(y.q)
        return self.basis.filtered(pull if y.r is None else pull + y.r, -self.inverse)

    def pushed(self, scene: Scene, y: _Multipliers, u: Array) -> _Multipliers:
        """y + ρ·K·u."""
        q = add_scaled(y.q, self.edges, scene.differences.apply(u))
        r = None if y.r is None else y.r + self.box * u
        return _Multipliers(y.p + self.data * scene.operator.apply(u), q, r)


def _scene(problem: Any, state: _State) -> Scene:
    scene = problem.scene()
    return scene if state.plan is None else scene._replace(operator=state.plan)


def _proximal(scene: Scene, metric: _Metric, y: _Multipliers) -> _Multipliers:
    p = scene.noise.misfit().dual().prox(y.p, metric.data)
    if y.r is None:
        return _Multipliers(p, scene.norm.project(y.q), None)
    beyond = y.r / metric.box
    return _Multipliers(p, scene.norm.project(y.q), metric.box * (beyond - scene.clipped(beyond)))


def _admissible(scene: Scene, u: Array) -> tuple[Array, Array]:
    """u within its bounds and, for counts, raised until no mean is negative; and A·u."""
    u = scene.clipped(u)
    z = scene.operator.apply(u)
    if scene.noise.ceiling is None:
        return u, z
    level = scene.operator.apply(jnp.ones_like(u))
    rise = jnp.max(ratio(-z, level), initial=0)
    return scene.clipped(u + rise), z + rise * level


def _repaired(scene: Scene, state: _State, u: Array, y: _Multipliers) -> _Multipliers:
    metric = _Metric.for_repairs(scene, state)

    def stepped(index: Array, old: tuple[_Multipliers, _Multipliers]) -> Any:
        last, ahead = old
        p, q, r = metric.pushed(scene, ahead, metric.move(scene, ahead))
        new = _Multipliers(*scene.projected(p, q), None if r is None else scene.held(u, r))
        momentum = index.astype(u.dtype) / (index.astype(u.dtype) + 3)
        return new, add_scaled(new, momentum, subtract(new, last))

    return jax.lax.fori_loop(jnp.int32(0), jnp.int32(_REPAIRS), stepped, (y, y))[0]
