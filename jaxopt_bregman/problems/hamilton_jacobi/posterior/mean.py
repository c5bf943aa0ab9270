"""The posterior mean, and S_ε with ∂S/∂t + ‖∇S‖²/2 = (ε/2)·ΔS (Langlois, 2022, section 4.2)."""

import operator
import warnings
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ....convex.priors.composite import parts_of
from ....convex.priors.total_variation import TotalVariation
from ....core.checks import enforce, first_failure
from ....core.compilation import compiled, is_jit_off, is_plain_call, shapes_of
from ....core.devices import numpy_if_at_hand
from ....core.problem import constant
from ....core.request import make_request
from ....core.running import run
from ....core.status import ConvergenceWarning
from ....numerics.algebra import ratio
from .. import Denoise
from .chains import MIN_STEPS, Sampler, run_chains
from .checkerboard import Checkerboard, Chromatic
from .exact import formula
from .langevin import Langevin
from .result import Posterior
from .setting import Setting

_MIXED = 1.1  # The largest mean of R̂ that passes.
_INTEGRATED = 1e-3  # The largest error of a quadrature that passes, in standard deviations.


def posterior_mean(
    observed: Any,
    prior: Any,
    *,
    t: Any,
    epsilon: Any,
    key: Any = None,
    num_steps: int | None = None,
) -> Posterior:
    """The moments of the density ∝ exp(−(‖observed − u‖²/(2t) + prior(u))/epsilon).

    The noise has the variance t·epsilon. As epsilon falls, the mean tends to that of `Denoise`.

    Args:
        observed: An array of any shape. Integers become floats, and are not rescaled.
        prior: A convex prior of `Denoise`; a function that acts entry by entry, or a `Separable`;
            a `GaussianMixture`; or a `Mixture`.
        key: A JAX random key, for the priors that are not separable and so need a sampler.
        num_steps: Those of each of a sampler's two chains. The error falls like 1/√num_steps.

    Bad input raises `ValueError`, and a doubtful result warns `ConvergenceWarning`. Under jit or
    vmap, bad values give NaN.
    """
    setting = Setting.of("observed", observed, prior, t, epsilon)
    if num_steps is not None and operator.index(num_steps) < MIN_STEPS:
        raise ValueError(f"num_steps must be at least {MIN_STEPS}, but is {num_steps}.")
    if shapes_of(_has_formula, setting):
        posterior = _exact(setting)
    elif key is None:
        raise ValueError(
            f"The posterior under this {type(prior).__name__} is sampled, so it needs a key, "
            "such as key=jax.random.key(0)."
        )
    else:
        steps = None if num_steps is None else np.asarray(num_steps, np.int32)
        posterior = _sampled(setting, _as_key(key), steps)
    if is_plain_call(constant(posterior.mean)):
        _raise_or_warn(*constant((setting, posterior)))
    return posterior


def _has_formula(setting: Setting) -> bool:
    return formula(setting.prior) is not None


def _as_key(key: Any) -> Array:
    dtype, shape = getattr(key, "dtype", None), np.shape(key)
    typed = dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key)
    if (shape != ()) if typed else (dtype != np.uint32 or len(shape) != 1):
        raise ValueError(f"key must be one JAX random key, such as jax.random.key(0), not {key!r}.")
    return key


def _is_valid(setting: Setting) -> Array:
    return first_failure(constant(setting).checks("observed"), jnp.int32(0)) == 0


def _nan_unless(valid: Array, posterior: Posterior) -> Posterior:
    return jax.tree.map(lambda x: jnp.where(valid, x, jnp.nan), posterior)


@compiled
def _exact(setting: Setting) -> Posterior:
    valid = _is_valid(setting)
    # Selecting keeps the NaN of a bad element out of the gradient of what a batch shares.
    setting = jax.tree.map(
        lambda x: jnp.where(valid, x, jax.lax.stop_gradient(x)) if eqx.is_inexact_array(x) else x,
        setting,
    )
    return _nan_unless(valid, formula(setting.prior)(setting.x, setting.t, setting.epsilon))


@eqx.filter_custom_jvp
def _sampled(setting: Setting, key: Array, num_steps: Array | None) -> Posterior:
    # The start and the chains are two programs, which are compiled side by side.
    arguments = setting, key, num_steps
    problem = Denoise(setting.x, setting.prior, t=setting.t)
    if is_plain_call(arguments) and not is_jit_off():
        _chains.bound(*arguments, setting.x, np.True_).start_compiling()
    return _chains(*arguments, *_start(problem, setting.epsilon))


@compiled
def _start(problem: Denoise, epsilon: Array) -> tuple[Array, Array]:
    """The point at which the chains start, and whether the setting is valid."""
    setting = Setting(problem.observed, problem.prior, problem.t, epsilon)
    return _peak(problem, epsilon), _is_valid(setting)


@compiled
def _chains(
    setting: Setting, key: Array, num_steps: Array | None, start: Array, valid: Array
) -> Posterior:
    sampler = _sampler(setting)
    steps = jnp.int32(sampler.default_steps) if num_steps is None else num_steps
    return _nan_unless(valid, run_chains(sampler, start, key, steps))


@_sampled.def_jvp
def _no_derivative(primals: Any, tangents: Any) -> Any:
    raise TypeError("A sampled posterior has no derivative. Apply stop_gradient to its arguments.")


def _sampler(setting: Setting) -> Sampler:
    if isinstance(setting.prior, TotalVariation):
        prior = setting.prior
        kinked = not prior.isotropic or (
            len(prior.axes(setting.x)) == 1 and not prior.couple_channels
        )
        return Checkerboard(setting) if kinked else Chromatic(setting)
    norm = parts_of(setting.prior, setting.x)[1].norm()
    return Langevin(setting, jnp.where(norm > 0, norm, 1))


def _peak(problem: Denoise, epsilon: Array) -> Array:
    """The MAP estimate, to a tenth of the energy n·ε/2 that a sample has above it."""
    x, (function, linear) = problem.observed, problem.parts()
    size = jnp.abs(function.value(linear.apply(x)))
    tol = jnp.clip(ratio(x.size * epsilon / 20, size, 1), jnp.finfo(x.dtype).eps ** 0.7, 0.01)
    return run(problem, make_request(problem, tol=tol)).params.estimate


def _raise_or_warn(setting: Setting, posterior: Posterior) -> None:
    mean, variance, error = map(numpy_if_at_hand, posterior[:3])
    if not (abs(mean) < np.inf).all():
        enforce(setting.checks("observed"))
        doubt = "is not finite. The prior may be infinite nearly everywhere, or fall too fast."
    elif (
        posterior.r_hat is not None and (r_hat := numpy_if_at_hand(posterior.r_hat).mean()) > _MIXED
    ):
        doubt = (
            f"comes from chains that have not mixed: the mean of r_hat is {r_hat:.3g}, so "
            "standard_error is too small. Raise num_steps. The prior's domain needs an interior."
        )
    elif posterior.r_hat is None and (error > _INTEGRATED * variance**0.5).any():
        doubt = (
            f"has a quadrature error of up to {error.max():.2g}. Use float64 or a smoother prior."
        )
    else:
        return
    warnings.warn(f"The posterior mean {doubt}", ConvergenceWarning, stacklevel=3)
