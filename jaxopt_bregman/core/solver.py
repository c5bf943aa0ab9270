"""What a solver supplies: `init` and `step` over a pytree state."""

import abc
import inspect
from collections.abc import Iterator
from typing import Any, ClassVar, TypeGuard

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from .certificate import Finding

_SATISFIED: set[tuple[type, type]] = set()


class Solver(eqx.Module):
    """The base class of iterative methods, which `solve` and `path` take as `solver`.

    A subclass names the protocol that it `requires` of a problem, and defines `init`, `step` and
    `params` over a pytree state. Stopping, history and derivatives are done for it.
    """

    requires: ClassVar[type]
    """The protocol or class that a problem must satisfy."""

    check_every: ClassVar[int] = 1
    """Steps between two certificates."""

    default_max_steps: ClassVar[int] = 1000

    patience: ClassVar[int] = 5
    """Certificates in a row without progress before the run counts as stalled."""

    value_shows_progress: ClassVar[bool] = True
    """Whether a value that still moves counts as progress, as a falling gap always does."""

    stays_feasible: ClassVar[bool] = False
    """Whether it minimises, and every value that it reports is that of a feasible point."""

    compiles_lightly: ClassVar[bool] = False
    """Whether it runs as fast if XLA optimises little and hoists nothing out of its loops."""

    @classmethod
    def fits(cls, problem: Any) -> bool:
        """Whether this method can solve `problem`."""
        return satisfies(problem, cls.requires)

    @abc.abstractmethod
    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        """The state before the first step, at `params` if given.

        Methods with inner iterations use `tol` to decide how far to take them.
        """

    @abc.abstractmethod
    def step(self, problem: Any, state: Any) -> Any:
        """One iteration."""

    @abc.abstractmethod
    def params(self, problem: Any, state: Any) -> PyTree:
        """The current iterate in the problem's own terms."""

    def advance(self, problem: Any, state: Any, count: Array) -> Any:
        """`count` steps, at most `check_every`. Override it if several are cheaper together."""
        return jax.lax.fori_loop(jnp.int32(0), count, lambda _, x: self.step(problem, x), state)

    def starts_blind(self, state: Any) -> Array | bool:
        """Whether this first state is not worth a certificate, if a step is allowed."""
        return False

    def propose(self, problem: Any, state: Any) -> tuple[PyTree, Finding]:
        """The best answer in `state`, examined. Override it to reuse products held in the state."""
        params = self.params(problem, state)
        return params, problem.examine(params)

    def is_stalled(self, rounds: Array, last_progress: Array) -> Array:
        """Whether to give up after so many certificates, given the last that showed progress."""
        # A slow method's gap oscillates on a longer scale, so patience grows with the run.
        return rounds - 1 - last_progress >= self.patience + last_progress // 4

    def resume(self, problem: Any, state: Any, changed: frozenset[str]) -> Any:
        """Carry `state` over to the next problem of a path, or return None to `init` afresh.

        The fields named in `changed` differ from those of the problem that `state` belongs to.
        """
        return None


def satisfies(value: Any, protocol: type) -> TypeGuard[Any]:
    """`isinstance`, which for a protocol takes longer than a small solve, remembered by class."""
    key = type(value), protocol
    if key not in _SATISFIED and isinstance(value, protocol):
        _SATISFIED.add(key)
    return key in _SATISFIED


def require_fit(solver: Solver, problem: Any) -> None:
    """Refuse a solver that does not fit the problem, and name those that do."""
    if not isinstance(solver, Solver):
        raise TypeError(f"solver must be a solver instance such as PDHG(), but is {solver!r}.")
    if not solver.fits(problem):
        fitting = sorted({s.__name__ for s in _concrete(Solver) if s.fits(problem)})
        raise ValueError(
            f"solver {type(solver).__name__} does not fit {type(problem).__name__}. "
            f"Solvers that do: {', '.join(fitting)}."
        )


def _concrete(base: Any) -> Iterator[type[Solver]]:
    for solver in base.__subclasses__():
        public = not solver.__name__.startswith("_")
        if public and not inspect.isabstract(solver) and hasattr(solver, "requires"):
            yield solver
        yield from _concrete(solver)
