"""The gap of a transport plan. The value is the dual's, so the optimum is never below it.

Let P be the plan of the potentials, whose rows are met and whose columns sum to c. If the margins
are relaxed P is feasible, and with w = b·exp(−g/ρ) its own value exceeds the dual by ρ·KL(c ‖ w).
Otherwise any feasible plan Q exceeds it by ε·KL(Q ‖ P). We take the Q of Altschuler, Weed and
Rigollet (2017): scale down the columns that hold too much, and send the mass m that this frees from
the rows that lost it, in shares p, to the columns that lack it, in shares q. For a mass of one,

    ε·KL(Q ‖ P)  <=  m·(pᵀ·C·q − p·f − q·g + ε·(KL(p ‖ a) + KL(q ‖ b) + 1)).

That is the mass that is misplaced, times about the mean cost of moving it.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import xlogy

from ...convex.geometry import relative_entropy
from ...core.certificate import Finding, resolvable
from ...numerics.algebra import dot, inner, ratio
from .kernel import Kernel, Plan
from .model import Model, limit
from .params import TransportParams

_MOST_BLUR = 4  # Potentials that are any coarser no longer determine a plan.
_HIGHEST_FLOOR = 100  # Of the scale, over the size of the potentials.


def certify_plan(kernel: Kernel, plan: Plan) -> tuple[TransportParams, Finding]:
    """The potentials of a plan whose kernel has the level ε, and what they prove."""
    model, params = kernel.model, kernel.params(plan)
    moved, eps = model.moved(params.f), jnp.finfo(plan.x.dtype).eps
    if model.relax is None:
        slack, size = _cost_of_rounding(kernel, plan)
        lost = -jnp.expm1(jnp.minimum(_MOST_BLUR - blur(model, params), 0))
        infeasibility = jnp.maximum(plan.violation, lost)
    else:
        log_wanted = jnp.log(jnp.maximum(plan.wanted, jnp.finfo(eps.dtype).tiny))
        near = relative_entropy(log_wanted - plan.shortfall, log_wanted)
        far = plan.wanted - plan.columns * (1 + plan.shortfall)
        slack = model.relax * jnp.sum(jnp.where(jnp.abs(plan.shortfall) < 1, near, far))
        size, infeasibility = 0 * _mean_costs(model, plan.wanted)[1], jnp.zeros_like(slack)
    own = inner(plan.rows, jnp.abs(params.f)) + inner(plan.wanted, jnp.abs(params.g))
    own += model.costs.cancelled(plan.rows, plan.wanted) + model.epsilon
    # Huge costs that the plan avoids are in the gap, but must not excuse one near the value.
    floor = moved * jnp.minimum(resolvable(eps * (own + size)), _HIGHEST_FLOOR * own)
    gains = model.gain(model.a, params.f) + model.gain(model.b, params.g)
    return params, Finding.of(
        model.value(params, moved) + 0 * size,  # A cost that is not finite must show.
        jnp.where(plan.is_exact, moved * slack, jnp.inf),
        infeasibility,
        scale=jnp.maximum(jnp.abs(gains), floor),
        noise=eps * moved * (own + size) + 2 * eps * jnp.abs(gains),
    )


def certify_potentials(model: Model, params: TransportParams) -> Finding:
    """What anybody's potentials prove. A miss that their rounding explains is not counted."""
    kernel = Kernel.near(model, params.g, model.epsilon, stored=False)
    plan = kernel.plan(kernel.offset(params.g))
    finding, forgiven = certify_plan(kernel, plan)[1], jnp.minimum(blur(model, params), _MOST_BLUR)

    def beyond(logs: Array) -> Array:
        return logs - jnp.clip(logs, -forgiven, forgiven)

    # The logarithm of each row's sum over its weight.
    kept = model.kept(params.f)
    logs = (params.f - kernel.alpha) / model.epsilon + plan.log_sums + jnp.log(model.b.mass)
    logs = jnp.where(model.a.live, kept + beyond(logs - kept), 0)
    value = model.value(params, model.a.mass * inner(model.a.shares, jnp.exp(logs)))
    best, gap, infeasibility = finding.certificate
    if model.relax is None:
        off = -jnp.expm1(-jnp.abs(beyond(plan.shortfall)))
        columns = off * jnp.maximum(plan.columns, plan.wanted) / plan.sizes
        rows = -jnp.expm1(-jnp.minimum(jnp.abs(logs), limit(logs)))
        infeasibility = jnp.maximum(jnp.max(columns), jnp.max(rows))
    gap += jnp.maximum(best - value, 0)
    certificate = finding.certificate._replace(
        value=jnp.minimum(value, best), gap=gap, infeasibility=infeasibility
    )
    return finding._replace(certificate=certificate, estimate=gap)


def blur(model: Model, params: TransportParams) -> Array:
    """How far the rounding of the potentials, and of costs like them, moves the plan's logarithms.

    Potentials that are all float32 numbers have that rounding in any precision.
    """
    sides = zip((model.a, model.b), params, strict=True)
    size = sum(jnp.max(jnp.where(side.live, jnp.abs(x), 0)) for side, x in sides)
    # Without the barrier XLA deletes the two casts on a GPU.
    rounded = jax.lax.optimization_barrier(params.g.astype(jnp.float32)).astype(params.g.dtype)
    narrow = jnp.all(rounded == params.g)
    eps = jnp.where(narrow, float(np.finfo(np.float32).eps), jnp.finfo(params.g.dtype).eps)
    return 2 * eps * size / model.epsilon


def _cost_of_rounding(kernel: Kernel, plan: Plan) -> tuple[Array, Array]:
    """The bound above, and the mean magnitude of the costs."""
    model, (f, g) = kernel.model, kernel.potentials(plan)
    surplus, lack = (jnp.maximum(sign * (plan.columns - plan.wanted), 0) for sign in (1, -1))
    taken = plan.v * ratio(surplus, plan.columns)
    freed = plan.u * kernel.visit(lambda block, _: (dot(block, taken), None), plan.u)[0]
    p, q = ratio(freed, jnp.sum(freed)), ratio(lack, jnp.sum(lack))
    means, size = _mean_costs(model, q)
    entropy = sum(
        jnp.sum(xlogy(own, ratio(own, side.shares, 1)))
        for own, side in ((p, model.a), (q, model.b))
    )
    price = inner(p, means - f) - inner(q, g) + kernel.level * (entropy + 1)
    return jnp.maximum(jnp.sum(surplus), jnp.sum(lack)) * jnp.abs(price), size


def _mean_costs(model: Model, shares: Array) -> tuple[Array, Array]:
    """C·shares, and the mean of |C| under the weights."""

    def means(costs: Array, a: Array) -> tuple[Array, Array]:
        return dot(costs, shares), inner(dot(a, jnp.abs(costs)), model.b.shares)

    return model.costs.visit(means, model.a.shares)
