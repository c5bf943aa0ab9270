"""Damped Newton steps in the scalings of one kernel (Brauer, Clason, Lorenz and Wirth, 2017).

With f eliminated, the dual's negated Hessian H is the Laplacian of a graph on the columns. A step
solves, by conjugate gradients,

    (H + damping·diag(columns))·z = wanted − columns,    with damping = violation/radius.

By the maximum principle no entry of z exceeds the radius, so this is a trust region. Where a column
is off by a large factor, a step of Sinkhorn's does better, and the two alternate.

Among many points, each column receives its mass from so many rows that a sample of them gives
nearly the same Laplacian. The products are then taken with the sample, and only the margins with
all rows (Byrd, Chin, Neveitt and Nocedal, 2011).
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...core.control_flow import select, when
from ...numerics.algebra import inner, ratio, sums
from .kernel import Kernel, Plan
from .model import limit, soft_mean

FIRST_RADIUS, _LARGEST_RADIUS = 8.0, 1e3
_FAR = 0.4  # The violation from which Sinkhorn's steps are mixed in.
_MOST_PRODUCTS = 250  # In one solve.
_SLOW = 16  # After a solve of so many products, the Hessian's own diagonal is worth a pass.
_IDLE = 3  # Near rounding, so many steps that gain nothing end the ascent.
# One row in so many is sampled, but at least the second number, if that is at most a quarter. The
# sample is used while its columns, and its last step, miss by less than the third.
_SHARE, _FEWEST_SAMPLED, _CLOSE = 16, 4096, 0.5

Step = tuple[Array, Array]  # The change of x, and the products that it took.


class Goal(NamedTuple):
    """The `violation` to reach, and the sum of all misses."""

    violation: Array
    total: Array

    def distance(self, plan: Plan) -> Array:
        """By what factor a plan misses it. No goal counts as lower than rounding."""
        eps = jnp.finfo(plan.x.dtype).eps
        total = jnp.sum(jnp.abs(plan.wanted - plan.columns))
        return jnp.maximum(
            plan.violation / jnp.maximum(self.violation, 4 * eps),
            total / jnp.maximum(self.total, eps),
        )


class Ascent(NamedTuple):
    """`distance` is that from the goal, and `is_strained` says that the kernel ended it."""

    plan: Plan
    distance: Array
    radius: Array
    products: Array  # Those of the last solve.
    sweeps: Array
    idle: Array
    was_newton: Array
    may_sample: Array
    is_averaging: Array
    is_strained: Array
    steps: Array  # Those taken, and one for the start.


def ascend(kernel: Kernel, x: Array, goal: Goal, budget: Array, radius: Array) -> Ascent:
    """From x towards the goal, in about `budget` sweeps. Without any, it only evaluates x."""
    model, eps = kernel.model, jnp.finfo(x.dtype).eps

    def step(old: Ascent) -> Ascent:
        plan, started = old.plan, old.steps > 0
        newton = started & ~old.is_averaging & ~(old.was_newton & (plan.violation > _FAR))
        z = _averaged(kernel, plan, old.is_averaging) if model.is_mirrored else _swept(kernel, plan)
        damping = jnp.maximum(plan.violation / old.radius, 8 * eps)
        accuracy = jnp.maximum(jnp.minimum(0.1, jnp.sqrt(plan.violation)), 0.4 / old.distance)
        # The misses add up to zero but for rounding, which the solve would divide by the damping.
        miss = plan.wanted - plan.columns
        bias = jnp.sum(miss)
        solve = functools.partial(_newton, miss - bias * plan.columns, damping, accuracy)
        found = jnp.where(started, z, 0), jnp.zeros_like(old.products)
        is_sampled, found = _from_sample(solve, kernel, plan, newton & old.may_sample, found)
        is_exact = newton & ~is_sampled
        z, products = when(is_exact, lambda: solve(kernel, plan, old.products > _SLOW), found)
        new = kernel.plan(jnp.minimum(plan.x + z, limit(x)))
        distance = goal.distance(new)
        share = _share_gained(kernel, plan, new, damping, distance < 2 * old.distance)
        good = ~started | (new.is_exact & (share > 0))
        factor = jnp.where(good & (share > 0.25), jnp.where(share > 0.7, 4, 1), 0.25)
        is_rounding = plan.violation < 256 * eps + 2 * jnp.abs(bias)
        noisy = started & is_rounding & ~(good & (distance < 0.7 * old.distance))
        has_served = jnp.where(
            plan.violation > _FAR, jnp.abs(share - 1) < _CLOSE, distance < _CLOSE * old.distance
        )
        return Ascent(
            *select(good, (new, distance), (plan, old.distance)),
            radius=jnp.minimum(old.radius * jnp.where(newton, factor, 1), _LARGEST_RADIUS),
            products=jnp.where(newton, products, old.products),
            sweeps=old.sweeps + products + 1,
            idle=old.idle + noisy.astype(old.idle.dtype),
            was_newton=newton | ~started,
            may_sample=jnp.where(newton, is_exact | has_served, old.may_sample),
            is_averaging=old.is_averaging & good & (distance < 0.7 * old.distance),
            is_strained=(~new.is_exact | (jnp.max(new.x) >= limit(x))) & (old.steps > 1),
            steps=old.steps + good.astype(old.steps.dtype),
        )

    def going(now: Ascent) -> Array:
        unmet = (now.distance > 1) & (now.idle < _IDLE) & ~now.is_strained
        return (now.steps == 0) | (unmet & (now.sweeps < budget))

    rows, zero, none, no = jnp.zeros_like(kernel.alpha), 0 * radius, jnp.int32(0), jnp.bool_(False)
    plan = Plan(x, rows, x, rows, rows, x, x, x, x, zero, no)
    mirrored = jnp.bool_(model.is_mirrored)
    start = Ascent(plan, zero + jnp.inf, radius, none, none, none, no, ~no, mirrored, no, none)
    return jax.lax.while_loop(going, step, start)


def _swept(kernel: Kernel, plan: Plan) -> Array:
    """Sinkhorn's step: the best g for the current f."""
    return plan.shortfall / (1 + kernel.model.softness(kernel.level))


def _averaged(kernel: Kernel, plan: Plan, wanted: Array) -> Array:
    """Between a cloud and itself f equals g, so halfway is much nearer (Feydy et al., 2019)."""
    softness, shares = kernel.model.softness(kernel.level), kernel.model.b.live_shares
    soft = kernel.alpha - kernel.level * plan.log_sums
    z = ((soft / (1 + softness) - kernel.beta) / kernel.level - plan.x) / 2
    z = jnp.where(shares > 0, z - inner(plan.wanted, z), 0)
    return jnp.where(wanted, z, _swept(kernel, plan))


def _from_sample(
    solve: Callable[..., Step], kernel: Kernel, plan: Plan, wanted: Array, otherwise: Step
) -> tuple[Array, Step]:
    """Whether a sample of the rows has served, and if so its step. Products count as whole ones."""
    rows, no = len(plan.u), jnp.bool_(False)
    count = max(rows // _SHARE, _FEWEST_SAMPLED)
    if 4 * count > rows:
        return no, otherwise

    def attempt() -> tuple[Array, Step]:
        few, own = kernel.sampled(plan, count)

        def step() -> Step:
            z, products = solve(few, own, no)
            return z, 1 + products // (rows // count)

        is_close = jnp.all(jnp.abs(own.columns - plan.columns) < _CLOSE * plan.sizes)
        return is_close, when(is_close, step, otherwise)

    return when(wanted, attempt, (no, otherwise))


def _newton(
    miss: Array, damping: Array, accuracy: Array, kernel: Kernel, plan: Plan, is_slow: Array
) -> Step:
    """The step, and its products. JAX's `cg` neither counts those nor weighs its residual."""
    ridge = damping * plan.sizes
    diagonal = kernel.diagonal(plan) + ridge
    # In a plan that is nearly a permutation, most of a column's diagonal cancels.
    own = when(is_slow, lambda: jnp.maximum(diagonal - kernel.self_coupling(plan), ridge), diagonal)
    weights = 1 / plan.sizes

    def step(carry: tuple) -> tuple:
        z, residual, direction, energy, _, products = carry
        image = diagonal * direction - kernel.coupling(plan, direction)
        length = ratio(energy, inner(direction, image))
        z, residual = z + length * direction, residual - length * image
        new, size = sums(residual**2 / own, (weights * residual) ** 2)
        size = jnp.where(length > 0, size, 0)
        return z, residual, residual / own + ratio(new, energy) * direction, new, size, products + 1

    energy, size = sums(miss**2 / own, (weights * miss) ** 2)
    start = jnp.zeros_like(miss), miss, miss / own, energy, size, jnp.int32(0)
    z, residual, *_, products = jax.lax.while_loop(
        lambda carry: (carry[4] > accuracy**2 * size) & (carry[5] < _MOST_PRODUCTS), step, start
    )
    # Conjugate gradients neglect the light columns. One step of Jacobi's is free, and does not.
    return z + jnp.clip(residual / (diagonal + plan.sizes - plan.columns), -1, 1), products


def _share_gained(kernel: Kernel, old: Plan, new: Plan, damping: Array, is_calm: Array) -> Array:
    """The dual's rise over what Newton's model expects. Where rounding hides it, one or zero."""
    softness, z = kernel.model.softness(kernel.level), new.x - old.x
    rates = (None, None) if kernel.model.relax is None else (softness, softness / (1 + softness))
    rise = soft_mean(z, old.wanted, rates[0])
    rise += soft_mean(old.log_sums - new.log_sums, old.rows, rates[1])
    expected, size = sums(
        z * (old.wanted - old.columns + damping * old.sizes * z) / 2,
        old.wanted * (1 + jnp.abs(new.x) + jnp.abs(z)),
    )
    hidden = jnp.maximum(jnp.abs(rise), expected) < 8 * jnp.finfo(z.dtype).eps * size
    return jnp.where(hidden, is_calm.astype(z.dtype), ratio(rise, jnp.abs(expected)))
