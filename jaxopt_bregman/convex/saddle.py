"""The saddle problem min over x, max over y of g(x) + ⟨y, A x⟩ − h*(y)."""

import abc
from typing import Any

import equinox as eqx
from jax import Array
from jaxtyping import PyTree

from .function import ConvexFunction
from .operators import LinearOperator


class Saddle(eqx.Module):
    """A problem written as a saddle, with the way from its `params` to (x, y) and back.

    `primal` is g and `dual` is h*; each brings its own geometry. `dual_first` says which player
    moves first, and should name the one that is strongly convex if only one is.
    """

    primal: eqx.AbstractVar[ConvexFunction]
    dual: eqx.AbstractVar[ConvexFunction]
    operator: eqx.AbstractVar[LinearOperator]
    dual_first: eqx.AbstractVar[bool]

    @abc.abstractmethod
    def norm(self) -> Array:
        """A bound on ⟨y, A x⟩ for x and y of unit norm in their geometries."""

    @abc.abstractmethod
    def start(self, params: Any) -> tuple[PyTree, PyTree]:
        """The coordinates of x and y for a warm start at `params`, or for a cold start at None."""

    @abc.abstractmethod
    def params(self, x: PyTree, y: PyTree) -> Any:
        """The problem's `params` at the point (x, y)."""
