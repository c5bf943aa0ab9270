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
from .metric import Metric, Multipliers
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


class _State(NamedTuple):
    u: Array
    y: Multipliers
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
            Multipliers(p, q, r),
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
        u, y = _stepped(scene, state, count)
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


def _for_steps(scene: Scene, state: _State) -> Metric:
    data, largest = scene.noise.curvature(), jnp.max(state.gains)
    # A large penalty also holds back the directions in which M overrates A.
    most = ratio((1.0 if state.plan is None else _STIFFEST) * state.penalty, largest, data)
    data = jnp.where(state.exact, data, jnp.minimum(data, most))
    box = jnp.minimum(state.penalty, data * largest) / 2
    return Metric.of(scene, state.gains, data, state.penalty, box)


def _for_repairs(scene: Scene, state: _State) -> Metric:
    trust = 1 if state.plan is None else _TRUST
    data = ratio(state.penalty, trust * jnp.max(state.gains), 1)
    return Metric.of(scene, state.gains, data, state.penalty, state.penalty)


def _scene(problem: Any, state: _State) -> Scene:
    scene = problem.scene()
    return scene if state.plan is None else scene._replace(operator=state.plan)


def _stepped(scene: Scene, state: _State, count: Array) -> tuple[Array, Multipliers]:
    metric = _for_steps(scene, state)
    conjugate = metric.noise().misfit().dual()

    def step(index: Array, old: tuple[Array, Array, Multipliers]) -> Any:
        u, z, y = old
        move, image = metric.move(y)
        p, q, r = metric.pushed(y, u + 2 * move, z + 2 * image)
        if r is not None:
            r = metric.box * (r / metric.box - scene.clipped(r / metric.box))
        new = Multipliers(conjugate.prox(p, metric.data), scene.norm.project(q), r)
        # A round ends at a point of the plain method, whose multipliers are in their domains.
        share = jnp.where(index == count - 1, 1, jnp.asarray(_RELAXATION, u.dtype))
        return add_scaled(old, share, (move, image, subtract(new, y)))

    start = state.u, metric.image(state.u), metric.entered(state.y)
    u, _, y = jax.lax.fori_loop(jnp.int32(0), count, step, start)
    return u, metric.left(y)


def _admissible(scene: Scene, u: Array) -> tuple[Array, Array]:
    """u within its bounds and, for counts, raised until no mean is negative; and A·u."""
    u = scene.clipped(u)
    z = scene.operator.apply(u)
    if scene.noise.ceiling is None:
        return u, z
    level = scene.operator.apply(jnp.ones_like(u))
    rise = jnp.max(ratio(-z, level), initial=0)
    return scene.clipped(u + rise), z + rise * level


def _repaired(scene: Scene, state: _State, u: Array, y: Multipliers) -> Multipliers:
    metric = _for_repairs(scene, state)

    def stepped(index: Array, old: tuple[Multipliers, Multipliers]) -> Any:
        last, ahead = old
        p, q, r = metric.pushed(ahead, *metric.move(ahead))
        new = Multipliers(*scene.projected(p, q), None if r is None else scene.held(u, r))
        momentum = index.astype(u.dtype) / (index.astype(u.dtype) + 3)
        return new, add_scaled(new, momentum, subtract(new, last))

    start = (metric.entered(y),) * 2
    return metric.left(jax.lax.fori_loop(jnp.int32(0), jnp.int32(_REPAIRS), stepped, start)[0])
