"""The priors whose posterior needs no sampler, and mixtures of them (Langlois, 2022, 4.4.2)."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ....convex.function import Zero
from ....convex.losses import Loss
from ....convex.penalties import ElasticNet
from ....convex.priors.piecewise import stacked
from ....convex.sets import Box
from ....convex.transforms import Shifted, Tilted
from ....numerics.algebra import inner
from .closed_forms import elastic_net
from .priors import GaussianMixture, Mixture, Separable
from .quadrature import integrate
from .result import Posterior

Formula = Callable[[Array, Array, Array], Posterior]
"""From x, t and ε."""


@functools.singledispatch
def formula(prior: Any) -> Any:
    """The `Formula` of a prepared prior, or None if it needs a sampler."""
    return None


@formula.register
def _zero(prior: Zero) -> Formula:
    return lambda x, t, epsilon: _gaussian(x, t, epsilon, jnp.zeros_like(x))


@formula.register
def _elastic_net(prior: ElasticNet) -> Formula | None:
    if prior.radius is not None:
        return None
    weights = jnp.asarray(prior.weights)
    return functools.partial(elastic_net, l1=prior.l1 * weights, l2=prior.l2 * weights)


@formula.register
def _separable(prior: Separable) -> Formula:
    return functools.partial(integrate, prior.f, prior.lower, prior.upper)


@formula.register
def _box(prior: Box) -> Formula:
    return _separable(Separable(jnp.zeros_like, prior.lower, prior.upper))


@formula.register
def _loss(prior: Loss) -> Formula:
    infinity = jnp.full((), jnp.inf, prior.weights.dtype)
    return _separable(Separable(prior.terms, -infinity, infinity))


@formula.register
def _shifted(prior: Shifted) -> Formula | None:
    def moved(x: Array, t: Array, epsilon: Array) -> Posterior:
        own = formula(prior.function)(x - prior.centre, t, epsilon)
        return own._replace(mean=own.mean + prior.centre)

    return formula(prior.function) and moved


@formula.register
def _tilted(prior: Tilted) -> Formula | None:
    def moved(x: Array, t: Array, epsilon: Array) -> Posterior:
        own = formula(prior.function)(x - t * prior.slope, t, epsilon)
        return own._replace(value=own.value + inner(prior.slope, x - t * prior.slope / 2))

    return formula(prior.function) and moved


@formula.register
def _mixture(prior: Mixture) -> Formula:
    for k, component in enumerate(prior.components):
        if formula(component) is None:
            raise ValueError(
                f"A Mixture needs the integral of each component, but components[{k}], "
                f"a {type(component).__name__}, can only be sampled."
            )

    def mixed(x: Array, t: Array, epsilon: Array) -> Posterior:
        each = [
            jax.vmap(lambda k, at=stack.at: formula(at(k))(x, t, epsilon))(stack.numbers())  # type: ignore[misc]
            for stack in stacked(prior.components)
        ]
        return _mixed(jax.tree.map(lambda *x: jnp.concatenate(x), *each), prior.weights, epsilon)

    return mixed


@formula.register
def _gaussian_mixture(prior: GaussianMixture) -> Formula:
    def mixed(x: Array, t: Array, epsilon: Array) -> Posterior:
        def one(mean: Array, variance: Array) -> Posterior:
            own = _gaussian(x - mean, t, epsilon, jnp.broadcast_to(1 / variance, x.shape))
            volume = jnp.sum(jnp.broadcast_to(jnp.log(variance), x.shape))
            assert own.value is not None
            return own._replace(mean=own.mean + mean, value=own.value + epsilon * volume / 2)

        axes = 0, 0 if prior.variances.ndim else None
        return _mixed(jax.vmap(one, axes)(prior.means, prior.variances), prior.weights, epsilon)

    return mixed


def _gaussian(x: Array, t: Array, epsilon: Array, l2: Array) -> Posterior:
    mean = x / (1 + t * l2)
    value = jnp.sum(l2 * x * mean + epsilon * jnp.log1p(t * l2)) / 2
    return Posterior(mean, t * epsilon / (1 + t * l2), jnp.zeros_like(x), value)


def _mixed(each: Posterior, weights: Array, epsilon: Array) -> Posterior:
    """Formulas (4.48) and (4.50), and the law of total variance."""
    assert each.value is not None
    used = jnp.broadcast_to(weights > 0, each.value.shape)
    least = jax.lax.stop_gradient(jnp.min(each.value, where=used, initial=jnp.inf))
    masses = weights * jnp.exp(jnp.where(used, least - each.value, 0) / epsilon)
    shares = jnp.expand_dims(masses / jnp.sum(masses), range(1, each.mean.ndim))
    mean = jnp.sum(shares * each.mean, axis=0)
    variance = jnp.sum(shares * (each.variance + (each.mean - mean[None]) ** 2), axis=0)
    error = jax.lax.stop_gradient(jnp.sum(shares * each.standard_error, axis=0))
    return Posterior(mean, variance, error, least - epsilon * jnp.log(jnp.sum(masses)))
