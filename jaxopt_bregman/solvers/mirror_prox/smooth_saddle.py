"""min over x, max over y of g(x) + f(x, y) − h(y), for a smooth convex-concave f."""

import abc
from typing import Any, Protocol, runtime_checkable

import equinox as eqx
from jaxtyping import PyTree

from ...convex.function import ConvexFunction
from ...core.certificate import Finding
from ...numerics.algebra import Real


class SmoothSaddle(eqx.Module):
    """A problem in that form, with the way from its `params` to (x, y) and back."""

    @abc.abstractmethod
    def functions(self) -> tuple[ConvexFunction, ConvexFunction]:
        """g and h. Each brings its own geometry."""

    @abc.abstractmethod
    def gradients(self, x: PyTree, y: PyTree) -> tuple[PyTree, PyTree]:
        """Those of f in x and in y."""

    @abc.abstractmethod
    def start(self, params: Any) -> tuple[PyTree, PyTree]:
        """The coordinates of x and y for a warm start at `params`, or for a cold start at None."""

    def step_units(self, x: PyTree, y: PyTree) -> tuple[Real, Real]:
        """What the step of each player is a multiple of, for a run that starts at (x, y)."""
        return 1.0, 1.0

    @abc.abstractmethod
    def answer(self, x: PyTree, y: PyTree) -> tuple[Any, Finding]:
        """The problem's `params` at (x, y), and their certificate."""


@runtime_checkable
class HasSmoothSaddle(Protocol):
    """A problem that `MirrorProx` can take."""

    def smooth_saddle(self) -> SmoothSaddle:
        """The problem in that form."""
