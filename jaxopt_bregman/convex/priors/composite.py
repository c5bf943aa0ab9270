"""Functions J(u) = h(A·u), which have no prox of their own, and taking in a user's J."""

import abc
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ...core.arrays import as_float
from ...core.checks import Check
from ...core.compilation import shapes_of
from ...numerics.operators import LinearOperator
from ..function import ConvexFunction
from ..validation import (
    as_function,
    as_operator,
    function_checks,
    in_precision,
    operator_checks,
    spaces,
)


class Prior(eqx.Module):
    """A function of an array. `like` is an array of the right shape and precision."""

    @abc.abstractmethod
    def prepared(self, name: str, like: Array) -> Self:
        """With its shapes checked and its floats in that precision, as the argument `name`."""

    @abc.abstractmethod
    def checks(self, name: str) -> list[Check]:
        """Conditions on the values."""


class Composite(Prior):
    """h(A·u), for a convex h."""

    is_finite: ClassVar[bool] = False
    """Whether h is known to be finite everywhere."""

    @abc.abstractmethod
    def parts(self, like: Array) -> tuple[ConvexFunction, LinearOperator]:
        """h and A."""

    def value(self, u: Any) -> Array:
        """J(u)."""
        u = as_float("u", u)
        function, operator = self.prepared("prior", u).parts(u)
        return function.value(operator.apply(u))


class Composed(Composite):
    """`function(operator·u)`, such as a loss of a linear prediction.

    Args:
        function: A `ConvexFunction`, or a pytree of them with one for each block of the image.
        operator: A matrix or a `LinearOperator`.
    """

    function: Any
    operator: Any

    def prepared(self, name: str, like: Array) -> Self:
        operator = as_operator(f"{name}.operator", self.operator)
        operator = in_precision(f"{name}.operator", operator, like.dtype)
        source, image = shapes_of(spaces, operator)
        if source != jax.ShapeDtypeStruct(like.shape, like.dtype):
            raise ValueError(
                f"{name}.operator must take an array of shape {like.shape} in {like.dtype}, "
                f"but takes {source}."
            )
        return type(self)(
            as_function(f"{name}.function", self.function, image, like.dtype), operator
        )

    def checks(self, name: str) -> list[Check]:
        return [
            *function_checks(f"{name}.function", self.function),
            *operator_checks(f"{name}.operator", self.operator),
        ]

    def parts(self, like: Array) -> tuple[ConvexFunction, LinearOperator]:
        return self.function, self.operator


class Identity(LinearOperator):
    """A·u = u."""

    shape: tuple[int, ...] = eqx.field(static=True)
    dtype: Any = eqx.field(static=True)

    def apply(self, x: Array) -> Array:
        return x

    def adjoint(self, y: Array) -> Array:
        return y

    def input_zeros(self) -> Array:
        return jnp.zeros(self.shape, self.dtype)

    def norm(self, source: float = 2, target: float = 2) -> Array:
        return jnp.ones((), self.dtype) if source <= target else super().norm(source, target)


def as_prior(name: str, prior: Any, like: Array) -> Any:
    """The argument `name` as a `Prior` or a `ConvexFunction` of arrays such as `like`."""
    if isinstance(prior, Prior):
        return prior.prepared(name, like)
    if not isinstance(prior, ConvexFunction):
        raise TypeError(
            f"{name} must be a function such as L1() or TotalVariation(), but is {prior!r}. "
            "For a function of your own, subclass ConvexFunction."
        )
    return as_function(name, prior, like, like.dtype)


def prior_checks(name: str, prior: Any) -> list[Check]:
    """The conditions on the result of `as_prior`."""
    return prior.checks(name) if isinstance(prior, Prior) else function_checks(name, prior)


def parts_of(prior: Any, like: Array) -> tuple[ConvexFunction, LinearOperator]:
    """h and A of a convex prior."""
    if isinstance(prior, ConvexFunction):
        return prior, Identity(like.shape, like.dtype)
    if not isinstance(prior, Composite):
        raise TypeError(f"{type(prior).__name__} is not convex. Leave its pieces to solve.")
    return prior.parts(like)
