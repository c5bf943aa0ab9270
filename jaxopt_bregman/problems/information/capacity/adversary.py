"""The player who picks the channel, through a point x of a simple set.

The information I(p, x) = Σ pₙ·Dₙ is concave in the input p and convex in x. Dₙ is the divergence of
row n from the output, and is the derivative of I in pₙ up to a constant.
"""

import abc
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ....convex.sets import Box
from ....numerics.algebra import dot
from ..distributions import floor, row_sums, safe_log
from ..kkt.blocks import bordered, gram_solver
from ..kkt.system import Solve
from .params import CapacityParams
from .regions import BoxRegion, Region


class Response(NamedTuple):
    """The derivatives of I."""

    divergences: Array
    slope: Array  # In x.


class Adversary(eqx.Module):
    """A set of channels."""

    region: Region

    @abc.abstractmethod
    def respond(self, p: Array, x: Array) -> Response:
        """The divergences must be twice differentiable."""

    @abc.abstractmethod
    def solver(self, p: Array, x: Array, shift_p: Array, shift_x: Array) -> Solve:
        """Factor the Jacobian of (−D, slope) in (p, x), with the shifts added to its diagonal."""

    @abc.abstractmethod
    def channel(self, x: Array) -> Array:
        """The channel that x stands for."""

    def outcome(self, p: Array, x: Array) -> tuple[Array, Array, Any]:
        """The `output`, `channel` and `coefficients` of the params."""
        channel = self.channel(x)
        return dot(p, channel), channel, x

    def point(self, params: CapacityParams) -> Array:
        """The x of some params."""
        assert params.coefficients is not None
        return params.coefficients

    def centre(self, inputs: Array | None = None) -> tuple[Array, Array | float]:
        """An x to start from, and the multiplier of its region. `inputs` marks the real rows."""
        return self.region.centre()

    def among(self, outputs: Array) -> Self:
        """With only these outputs. Every channel of the set must be zero in the others."""
        return self


def coupled(solve_p: Solve, cross: Array, bend: Array) -> Solve:
    """The solver for a short x, given the derivatives of the slope in p and in x."""
    return bordered(solve_p, -cross, cross, bend)


class Known(Adversary):
    """One channel, and an empty x. Its rows' entropies are kept, so that D takes two products."""

    matrix: Array
    entropies: Array

    @classmethod
    def of(cls, matrix: Array) -> "Known":
        """For a matrix whose rows sum to one."""
        region = BoxRegion(Box(), jnp.zeros(0, matrix.dtype))
        return cls(region, matrix, -row_sums(matrix * safe_log(matrix)))

    def respond(self, p: Array, x: Array) -> Response:
        return Response(-dot(self.matrix, safe_log(dot(p, self.matrix))) - self.entropies, x)

    def solver(self, p: Array, x: Array, shift_p: Array, shift_x: Array) -> Solve:
        output = dot(p, self.matrix) + floor(p)
        return gram_solver(shift_p, self.matrix / jnp.sqrt(output)[None])

    def channel(self, x: Array) -> Array:
        return self.matrix

    def outcome(self, p: Array, x: Array) -> tuple[Array, Array, None]:
        return dot(p, self.matrix), self.matrix, None

    def point(self, params: CapacityParams) -> Array:
        return self.region.zero
