"""Priors that can be integrated but not minimised."""

import itertools
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from ....convex.priors.composite import Prior, as_prior, prior_checks
from ....convex.sets import Box
from ....core.arrays import as_float, as_spread
from ....core.checks import Check, each_array, entries, finite, no_nan, non_negative, positive
from ....core.closure import Closure


class Separable(Prior):
    """The prior Σ f(u) on lower <= u <= upper, for `posterior_mean`.

    Args:
        f: A JAX function that acts entry by entry. It need not be convex or smooth. Where it is
            infinite or NaN, the density is zero.
        lower: A number, or an array shaped like the data. It may be infinite.
        upper: Likewise.
    """

    f: Any
    lower: Any = -math.inf
    upper: Any = math.inf

    def prepared(self, name: str, like: Array) -> Self:
        f, shape = self.f, jax.ShapeDtypeStruct(like.shape, like.dtype)
        if not callable(f):
            raise TypeError(f"{name}.f must be a JAX function, but is {f!r}.")
        traced = Closure(lambda u: jnp.asarray(f(u), like.dtype), shape)
        if traced.result.shape != like.shape:
            raise ValueError(
                f"{name} must return one term for each entry, not their sum: "
                f"shape {like.shape}, not {traced.result.shape}."
            )
        bounds = {"lower": self.lower, "upper": self.upper}
        return type(self)(traced, *(_entrywise(f"{name}.{k}", x, like) for k, x in bounds.items()))

    def checks(self, name: str) -> list[Check]:
        return each_array(no_nan, name, self) + Box(self.lower, self.upper).checks(name)


class Mixture(Prior):
    """The prior −ε·log Σ weights[i]·exp(−components[i]/ε), for `posterior_mean`.

    It tends to the `Minimum` of the components as ε falls.

    Args:
        components: A list of priors that need no sampler. They are not normalised.
        weights: A non-negative number, or one per component.
    """

    components: Any
    weights: Any = 1.0

    def prepared(self, name: str, like: Array) -> Self:
        given = self.components
        if not isinstance(given, list | tuple) or not given:
            raise TypeError(f"{name}.components must be a non-empty list, but is {given!r}.")
        parts = [as_any_prior(f"{name}.components[{k}]", f, like) for k, f in enumerate(given)]
        weights = as_spread(f"{name}.weights", self.weights, len(parts), like.dtype, "component")
        return type(self)(tuple(parts), weights)

    def checks(self, name: str) -> list[Check]:
        own = (prior_checks(f"{name}.components[{k}]", f) for k, f in enumerate(self.components))
        return [*itertools.chain(*own), *_weight_checks(name, self.weights)]


class GaussianMixture(Prior):
    """The density Σ weights[i]·Normal(means[i], ε·variances[i]), with diagonal covariances.

    Args:
        means: One per component: a number, or an array shaped like the data.
        variances: One number, or one per component like the means.
        weights: One per component. They are the components' probabilities, up to a factor.
    """

    means: Any
    variances: Any = 1.0
    weights: Any = 1.0

    def prepared(self, name: str, like: Array) -> Self:
        means = as_float(f"{name}.means", self.means, like.dtype)
        variances = as_float(f"{name}.variances", self.variances, like.dtype)
        size = max(len(means), 1) if means.ndim else 1
        shapes = (size,), (size, *like.shape)
        for key, array, others in ("means", means, ()), ("variances", variances, ((),)):
            if array.shape not in (*shapes, *others):
                raise ValueError(
                    f"{name}.{key} must have shape {shapes[0]} or {shapes[1]}, with a row for each "
                    f"component, but has shape {array.shape}."
                )
        weights = as_spread(f"{name}.weights", self.weights, size, like.dtype, "component")
        return type(self)(means, variances, weights)

    def checks(self, name: str) -> list[Check]:
        own = [finite(f"{name}.means", self.means), positive(f"{name}.variances", self.variances)]
        return own + _weight_checks(name, self.weights)


def as_any_prior(name: str, prior: Any, like: Array) -> Any:
    """Like `as_prior`, with a plain function standing for a `Separable` one."""
    plain = callable(prior) and not isinstance(prior, type)
    return as_prior(name, Separable(prior) if plain else prior, like)


def _entrywise(name: str, value: Any, like: Array) -> Array:
    array = as_float(name, value, like.dtype)
    if array.shape not in ((), like.shape):
        raise ValueError(f"{name} must be a number or have shape {like.shape}, not {array.shape}.")
    return array


def _weight_checks(name: str, weights: Array) -> list[Check]:
    name, most = f"{name}.weights", jnp.max(weights)
    return [non_negative(name, weights), entries(f"max({name})", most, most > 0, "positive")]
