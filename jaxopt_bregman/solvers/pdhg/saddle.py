"""The saddle problem min over x, max over y of g(x) + ⟨y, A x⟩ − h*(y)."""

import abc
from typing import Any, ClassVar

import equinox as eqx
from jax import Array
from jaxtyping import PyTree

from ...convex.function import ConvexFunction
from ...core.certificate import Finding
from ...numerics.operators import LinearOperator


class Saddle(eqx.Module):
    """A problem written as a saddle, with the way from its `params` to (x, y) and back.

    Each of the two functions brings its own geometry.
    """

    reuses_products: ClassVar[bool] = False
    """Whether `examine` relies on the products that it is given."""

    @property
    @abc.abstractmethod
    def primal(self) -> ConvexFunction:
        """g."""

    @property
    @abc.abstractmethod
    def dual(self) -> ConvexFunction:
        """h*."""

    @property
    @abc.abstractmethod
    def operator(self) -> LinearOperator:
        """A."""

    @property
    def dual_first(self) -> bool:
        """Who moves first. If only one player is strongly convex, it should be that one."""
        return True

    @property
    def leader_is_curved(self) -> bool | None:
        """Whether the one who moves first is strongly convex, if that is known before compiling."""
        return None

    @abc.abstractmethod
    def norm(self) -> Array:
        """A bound on ⟨y, A x⟩ for x and y of unit norm in their geometries."""

    def preconditioned(self) -> "Saddle":
        """The same problem in variables that suit the adaptive method better."""
        return self

    def equilibrate(self) -> Any:
        """Units for x and y that are costly enough to be kept in the state, if there are any."""
        return None

    def in_units(self, units: Any) -> "Saddle":
        """The same problem, in variables that have those units."""
        raise NotImplementedError

    def balance(self, norm: Array) -> Array | float:
        """The leader's size over the follower's, as far as it can be guessed before any step."""
        return 1.0

    @abc.abstractmethod
    def start(self, params: Any) -> tuple[PyTree, PyTree]:
        """The coordinates of x and y for a warm start at `params`, or for a cold start at None."""

    @abc.abstractmethod
    def params(self, x: PyTree, y: PyTree) -> Any:
        """The problem's `params` at the point (x, y)."""

    def aiming_at(self, tol: Array) -> "Saddle":
        """The same saddle, whose `examine` may skip a costly proof that cannot reach `tol`."""
        return self

    def examine(
        self, problem: Any, x: PyTree, y: PyTree, products: tuple[PyTree, PyTree]
    ) -> tuple[Any, Finding]:
        """The `params` at (x, y) and their certificate. Override it to reuse A·x and Aᵀ·y."""
        params = self.params(x, y)
        return params, problem.examine(params)
