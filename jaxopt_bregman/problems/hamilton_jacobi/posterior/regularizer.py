"""The regulariser whose prox is the posterior mean (Langlois, 2022, Proposition 4.2.2).

    R(u) = K*(u) − ‖u‖²/2 = max over x of  t·S_ε(x, t) − ‖x − u‖²/2.

The maximum is a concave one, and is attained at the x whose posterior mean is u.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ....core.checks import vetted
from ....core.compilation import compiled
from ....core.problem import constant
from ....numerics.algebra import inner
from ....numerics.conjugate_gradients import conjugate_gradients
from ....numerics.line_search import armijo, backtrack
from ....numerics.roots import bracket_root
from .exact import formula
from .priors import GaussianMixture, Mixture
from .result import Posterior
from .setting import Setting

_MAX_NEWTON_STEPS, _MAX_HALVINGS = 100, 50


def posterior_regularizer(u: Any, prior: Any, *, t: Any, epsilon: Any) -> Array:
    """R(u), where `posterior_mean` at x minimises ‖x − u‖²/2 + R(u).

    R is smooth, and convex if the prior is. It is infinite at a u that is no posterior mean. The
    prior must not need a sampler.
    """
    setting = Setting.of("u", u, prior, t, epsilon)
    if formula(setting.prior) is None:
        raise ValueError(f"The regulariser needs S_ε, but a {type(prior).__name__} is sampled.")
    return vetted(_regularizer(setting), constant(setting).checks("u"))


@compiled
def _regularizer(setting: Setting) -> Array:
    u, fixed = setting.x, constant(setting)

    def at(x: Array, setting: Setting = setting) -> Posterior:
        return formula(setting.prior)(x, setting.t, setting.epsilon)

    scale = jnp.abs(fixed.x) + jnp.sqrt(fixed.t * fixed.epsilon)
    search = _jointly if isinstance(setting.prior, Mixture | GaussianMixture) else _entrywise
    found = search(lambda x: at(x, fixed), fixed, scale)
    eps = float(jnp.finfo(u.dtype).eps)
    x = jax.lax.custom_root(lambda x: at(x).mean - u, found, lambda _, x: x, _tangent)
    own = at(x)
    reached = jnp.all(jnp.abs(own.mean - u) <= eps**0.4 * scale)
    return jnp.where(reached, setting.t * own.value - inner(x - u, x - u) / 2, jnp.inf)  # type: ignore[operator]


def _tangent(hessian: Callable[[Array], Array], rhs: Array) -> Array:
    def solve(matrix: Callable[[Array], Array], v: Array) -> Array:
        return conjugate_gradients(matrix, v).or_nan()

    return jax.lax.custom_linear_solve(hessian, rhs, solve, symmetric=True)


def _entrywise(at: Callable[[Array], Posterior], setting: Setting, scale: Array) -> Array:
    u, eps = setting.x, float(jnp.finfo(scale.dtype).eps)

    def residual(x: Array) -> tuple[Array, Array]:
        own = at(x)
        return own.mean - u, own.variance / (setting.t * setting.epsilon)

    far = (scale + setting.t) * eps**-0.5
    return bracket_root(residual, u - far, u + far, u, eps**0.75 * scale).x


def _jointly(at: Callable[[Array], Any], setting: Setting, scale: Array) -> Array:
    """Damped Newton steps, by conjugate gradients."""
    u, eps = setting.x, float(jnp.finfo(scale.dtype).eps)

    def judged(x: Array) -> tuple[Array, Array]:
        own = at(x)
        miss = jnp.max(jnp.abs(own.mean - u) / scale)
        return inner(x - u, x - u) / 2 - setting.t * own.value, miss

    def step(carry: tuple) -> tuple:
        x, (cost, miss), steps = carry
        own, hessian = jax.linearize(lambda x: at(x).mean, x)
        move = conjugate_gradients(hessian, u - own, tol=eps**0.4, max_steps=10 * u.size).x
        promise = inner(move, u - own)

        def trial(length: Array) -> tuple[Array, tuple[Array, Array]]:
            new_cost, new_miss = reached = judged(x + length * move)
            # Near the answer the cost drowns in rounding, and the miss is the better guide.
            settled = (new_miss < miss / 2) & (new_cost <= cost + eps**0.5 * jnp.abs(cost))
            return settled | armijo(cost - new_cost, length * promise, share=1 / 4), reached

        length, _, reached = backtrack(trial, jnp.ones_like(cost), _MAX_HALVINGS, (cost, miss))
        return x + length * move, reached, steps + 1

    def unfinished(carry: tuple) -> Array:
        return (carry[1][1] > eps**0.7) & (carry[2] < _MAX_NEWTON_STEPS)

    return jax.lax.while_loop(unfinished, step, (u, judged(u), jnp.int32(0)))[0]
