"""The KKT (Karush–Kuhn–Tucker) conditions of a saddle function L(z) on a box.

L is convex in some entries of z and concave in the others, and includes the multipliers of any
further constraints. Its KKT operator F = sides·∇L is monotone. At a solution each entry of F is
zero, or pushes its entry of z against a bound.
"""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ....core.certificate import Finding

Solve = Callable[[Array], Array]

HELD = 1e30
"""The shift of an entry that must not move."""


class Variables(NamedTuple):
    """Bounds, which may be infinite or equal, and what else is known of each entry of z."""

    lower: Array
    upper: Array
    units: Array  # About how far it can move.
    sides: Array  # 1 if L is minimised over it, and −1 if maximised.

    @classmethod
    def of(cls, like: Array, lower: Any, upper: Any, units: Any, side: int) -> "Variables":
        """A block as long as `like`, from arrays or numbers."""
        fields = lower, upper, units, side
        return cls(*(jnp.broadcast_to(jnp.asarray(x, like.dtype), (like.size,)) for x in fields))

    @classmethod
    def joined(cls, *blocks: "Variables") -> "Variables":
        """One block after another."""
        return cls(*map(jnp.concatenate, zip(*blocks, strict=True)))


class KKTSystem(eqx.Module):
    """L with its derivatives, and the way between a problem's `params` and z."""

    @abc.abstractmethod
    def variables(self) -> Variables:
        """The box."""

    @abc.abstractmethod
    def centre(self) -> Array:
        """A cold start, strictly inside the box wherever that has room."""

    @abc.abstractmethod
    def locate(self, params: Any) -> Array:
        """The z of some `params`, with estimates of the multipliers that they lack."""

    @abc.abstractmethod
    def lagrangian(self, z: Array) -> Array:
        """L, twice differentiable."""

    @abc.abstractmethod
    def operator(self, z: Array) -> Array:
        """F(z)."""

    @abc.abstractmethod
    def solver(self, z: Array, shift: Array) -> Solve:
        """Factor the Jacobian of F plus diag(shift), for shift >= 0."""

    @abc.abstractmethod
    def params(self, z: Array) -> Any:
        """The `params` at z, as a smooth function of it."""

    @abc.abstractmethod
    def answer(self, z: Array) -> tuple[Any, Finding]:
        """Feasible `params` near z, and their certificate."""

    def admits(self, z: Array) -> Array:
        """Whether L is convex-concave up to z, which is inside the box."""
        return jnp.bool_(True)


@runtime_checkable
class HasKKTSystem(Protocol):
    """A problem that `BarrierNewton` can take."""

    def conditions(self) -> KKTSystem:
        """The problem in that form."""
