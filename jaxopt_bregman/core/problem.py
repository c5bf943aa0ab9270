"""What a problem supplies: data, checks, a certificate and its optimality conditions."""

import abc
from collections.abc import Collection, Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from .certificate import Finding
from .checks import Check
from .compilation import SMALL, is_plain_call
from .solver import Solver
from .status import Status


class Face(eqx.Module):
    """The reduced KKT system: what is left once the active constraints of a solution are frozen.

    Its solution `point`, multipliers included, is a stationary point of `lagrangian`. All
    derivatives of a solve follow from that.
    """

    point: eqx.AbstractVar[PyTree]

    @abc.abstractmethod
    def lagrangian(self, problem: Any, point: PyTree) -> Array:
        """Equal to the optimal value at the stationary point, and twice differentiable."""

    @abc.abstractmethod
    def solve(self, problem: Any, rhs: PyTree) -> PyTree:
        """Apply a symmetric generalised inverse of the Lagrangian's Hessian at `point`."""

    @abc.abstractmethod
    def params(self, problem: Any, point: PyTree) -> PyTree:
        """The problem's `params` at a point of this face."""


class Problem(eqx.Module):
    """A convex problem, as a pytree whose fields are its constructor's arguments.

    The constructor checks shapes. Values are checked by `checks`, which also works under jit.
    """

    small_size: ClassVar[int] = SMALL
    """Up to this many numbers, a plain call compiles quickly and runs unoptimised code."""

    @property
    @abc.abstractmethod
    def dtype(self) -> jnp.dtype:
        """The precision of the data and of every result."""

    @abc.abstractmethod
    def checks(self) -> list[Check]:
        """Conditions on the data, tested before every solve."""

    def deferred_checks(self) -> list[Check]:
        """Costly conditions whose failure makes every certificate non-finite.

        They are tested only when that has happened, which saves a pass over a large matrix.
        """
        return []

    @abc.abstractmethod
    def as_params(self, params: Any) -> PyTree:
        """A user's answer as this problem's `params`, with shapes checked and dtypes matched."""

    @abc.abstractmethod
    def examine(self, params: PyTree) -> Finding:
        """The duality gap: bound the distance from the value of `params` to the optimum."""

    def least_scale(self) -> Array | float:
        """A floor under the scale of every finding, for an optimum near zero. It is taken once.

        It should follow the units of the data, and be as small as their rounding allows.
        """
        return 1.0

    def prepared(self, varying: Collection[str] = ()) -> "Problem":
        """An equal problem to loop on, with what all steps share worked out.

        It is not differentiated. A path goes on to change the fields that are `varying`.
        """
        return self

    def captioned(self, solution: Any) -> Any:
        """The solution, with any names that its `repr` should show."""
        return solution

    def widened(self) -> Self:
        """Called once float32 data have been cast up: restore identities that rounding broke."""
        return self

    def may_be_proven(self) -> bool:
        """For concrete data: False if no precision would give a finite gap."""
        return True

    def sensitivity(self, params: PyTree) -> Array | float:
        """How far the optimum moves per relative change of the data, if that can be dangerous."""
        return 0.0

    @abc.abstractmethod
    def face(self, params: PyTree) -> Face:
        """The reduced KKT system: freeze the constraints that are active at the solution."""

    @abc.abstractmethod
    def default_solver(self) -> Solver:
        """The fastest method for this problem."""

    def adapted(self, solver: Solver) -> Solver:
        """The method that is run when one that fits is asked for."""
        return solver

    @property
    def default_tol(self) -> float:
        """The tolerance when the caller gives none."""
        return 1e-6 if self.dtype == jnp.float64 else 1e-4

    def default_path(self) -> Mapping[str, Array]:
        """What `path` varies when the caller does not say."""
        raise ValueError(f"{type(self).__name__} has no default path: pass over={{name: values}}.")

    def advice(self, status: Status, params: PyTree) -> str:
        """Explain a status that was reached at `params`, in the words of this family."""
        return status.advice

    def conflict(self, params: PyTree) -> tuple[str, Any]:
        """Say why `params` proved the problem infeasible, with a separating direction if any."""
        return self.advice(Status.INFEASIBLE, params), None


def constant(tree: PyTree) -> PyTree:
    """The same pytree, cut off from differentiation."""
    if is_plain_call(tree):
        return tree
    arrays, rest = eqx.partition(tree, eqx.is_array)
    return eqx.combine(jax.lax.stop_gradient(arrays), rest)
