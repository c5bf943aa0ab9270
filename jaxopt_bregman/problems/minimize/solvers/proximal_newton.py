"""Proximal Newton steps for a small min f(x) + g(x) (Lee, Sun and Saunders, 2014).

A step minimises g plus the quadratic model q of f, and then searches along the move. The inner
problem needs only the prox of g. With T(u) the proximal gradient step of length γ, its solution is
the minimiser of the forward-backward envelope (Patrinos and Bemporad, 2013), whose gradient is

    (I − γ·∇²q)·(u − T(u))/γ.

Newton's method on u = T(u), with an exact search of that envelope, is an active-set method.
"""

from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ....convex.entrywise import power_of_two
from ....core.certificate import Finding
from ....core.control_flow import select
from ....core.solver import Solver
from ....numerics.algebra import dot, inner, ratio
from ....numerics.roots import bracket_root
from ..certificate import Concavity
from ..objective import Objective, Tangent
from ..room import Horizon, Room, room_at
from .start import HasObjective, Start, proposal

_AT_ONCE = 16  # Rows of the Hessian. Each takes the memory of an evaluation of f.
_INEXACT = 1e-8  # The inner problem is solved when a move gains this share of all the moves' gain.
_TRIALS = 40


class _State(NamedTuple):
    at: Tangent
    steps: Array
    seen: Concavity
    horizon: Horizon | None
    tol: Array


class ProximalNewton(Solver):
    """The proximal Newton method, with the dense Hessian of f from automatic differentiation.

    Use it for a `Minimize` of up to a few hundred unknowns that differ in scale or are nearly
    dependent. There the default hands over to it if `ProximalGradient` is slow.

    Cite Lee, Sun and Saunders (2014), and Patrinos and Bemporad (2013) for the inner problem.
    """

    requires: ClassVar[type] = HasObjective
    default_max_steps: ClassVar[int] = 200
    patience: ClassVar[int] = 8
    stays_feasible: ClassVar[bool] = True
    compiles_lightly: ClassVar[bool] = True

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        at, _, seen, horizon, tol = Start.of(problem.objective(), params, tol)
        return _State(at, jnp.int32(0), seen, horizon, tol)

    def step(self, problem: Any, state: _State) -> _State:
        objective, at = problem.objective(), state.at
        hessian, units = _equilibrated(objective, at, _hessian(objective, at.x))
        doubt = (
            4 * jnp.finfo(units.dtype).eps * dot(jnp.abs(hessian), jnp.abs(at.x) / units) / units
        )
        room = room_at(objective, state.horizon, at, units**2, state.tol, doubt)
        target = _model_minimiser(objective, room, at, hessian, units)
        move = (target - at.x) / units
        new = _searched(objective, room, at, target, inner(move, dot(hessian, move)))
        seen = state.seen.seeing(at, new, objective.modulus)
        return state._replace(at=new, steps=state.steps + 1, seen=seen)

    def params(self, problem: Any, state: _State) -> PyTree:
        return problem.objective().params(state.at.x)

    def propose(self, problem: Any, state: _State) -> tuple[PyTree, Finding]:
        return proposal(problem.objective(), state.at.x, state)


def _hessian(objective: Objective, x: Array) -> Array:
    blocks = -(-x.size // _AT_ONCE)
    probes = jnp.eye(blocks * -(-x.size // blocks), x.size, dtype=x.dtype)
    rows = jax.lax.map(jax.vmap(objective.curvature(x)), probes.reshape(blocks, -1, x.size))
    rows = rows.reshape(probes.shape)[: x.size]
    return jnp.where(jnp.isfinite(rows + rows.T), (rows + rows.T) / 2, 0)


def _equilibrated(objective: Objective, at: Tangent, hessian: Array) -> tuple[Array, Array]:
    """The Hessian in units that give it a diagonal of about one, made definite, and the units."""
    diagonal, eps = objective.pooled(jnp.abs(jnp.diag(hessian))), jnp.finfo(hessian.dtype).eps
    # Where f is linear, a step of one unit is to go about as far as x is long.
    linear = ratio(jnp.max(jnp.abs(at.gradient)), jnp.max(jnp.abs(at.x)), 1)
    units = power_of_two(jax.lax.rsqrt(jnp.where(diagonal > 0, diagonal, linear)))
    hessian = units[:, None] * hessian * units[None]
    return hessian + 8 * eps * jnp.eye(len(units), dtype=units.dtype), units


def _model_minimiser(
    objective: Objective, room: Room, at: Tangent, hessian: Array, units: Array
) -> Array:
    """Offsets from x are measured in `units`."""
    short = 0.9 / jnp.maximum(jnp.max(jnp.sum(jnp.abs(hessian), axis=1)), 1)
    eps, identity = jnp.finfo(units.dtype).eps, jnp.eye(len(units), dtype=units.dtype)
    one = jnp.ones_like(short)

    def stepped(offset: Array) -> Array:
        gradient = at.gradient + dot(hessian, offset) / units
        return room.prox(objective, at.x + units * offset, gradient, short * units**2)

    def residual(offset: Array) -> Array:
        return offset - (stepped(offset) - at.x) / units

    def descend(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        offset, gained, _, count = carry
        here, jacobian = jax.linearize(residual, offset)
        move = -jnp.linalg.solve(jax.vmap(jacobian, 1, 1)(identity) + eps * identity, here)
        weighed = move - short * dot(hessian, move)
        fall = -inner(here, weighed)

        def slope(t: Array) -> tuple[Array, Array]:
            return jax.jvp(lambda t: inner(residual(offset + t * move), weighed), (t,), (one,))

        t = bracket_root(slope, 0 * one, one, one, fall / 1000, ~(fall > 0)).x
        noise = eps * inner(jnp.abs(at.x / units) + jnp.abs(offset), jnp.abs(weighed))
        going = (fall > _INEXACT * gained + noise) & (t > 0)
        offset = jnp.where(fall > 0, offset + t * move, offset)
        return offset, gained + t * fall, going, count + 1

    start = jnp.zeros_like(units), 0 * one, jnp.bool_(True), jnp.int32(0)
    most = 30 + 2 * len(units)
    return stepped(jax.lax.while_loop(lambda c: c[2] & (c[3] < most), descend, start)[0])


def _searched(objective: Objective, room: Room, at: Tangent, target: Array, bend: Array) -> Tangent:
    """The furthest point tried on the way at which the slope has not risen much beyond zero."""
    move, eps = target - at.x, jnp.finfo(target.dtype).eps
    penalties = objective.penalty.values(at.x, target)
    rise = room.weight * (penalties[1] - penalties[0]) - jnp.sum(room.tilt * move)
    fall = jnp.fmax(bend, -inner(at.gradient, move) - rise)
    rounding = 64 * eps * (jnp.abs(at.value) + inner(jnp.abs(at.gradient), jnp.abs(at.x)))

    def attempt(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        _, t, _, count = carry
        new = objective.tangent(jnp.where(t == 1, target, at.x + t * move))
        share = ratio(inner(new.gradient - at.gradient, move), fall)
        lower = new.value + t * rise <= at.value + rounding
        good = new.is_finite & ((share <= 1.05) | ((share <= 2) & lower))
        cut = jnp.where(new.is_finite, jnp.clip(ratio(1, share), 0.1, 0.5), 0.25)
        return new, t * cut, good, count + 1

    start = at, jnp.ones_like(fall), jnp.bool_(False), jnp.int32(0)
    new, _, good, _ = jax.lax.while_loop(lambda c: ~c[2] & (c[3] < _TRIALS), attempt, start)
    return select(good, new, at)
