"""The alternating method of Blahut (1972) and Arimoto (1972).

A step multiplies a distribution by factors, entry by entry, and normalises it. The multiplier of a
budget is chosen anew in each step, so that every iterate is within the budget.
"""

from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

from jax import Array
from jaxtyping import PyTree

from ....core.certificate import Finding
from ....core.solver import Solver
from ..kkt.system import KKTSystem


@runtime_checkable
class HasAlternation(Protocol):
    """A problem whose `conditions` have a method `alternate`, from one z to the next."""

    def conditions(self) -> KKTSystem: ...

    def alternates(self) -> bool:
        """Whether this instance does."""


class _State(NamedTuple):
    kkt: Any
    z: Array


class BlahutArimoto(Solver):
    """Alternating optimisation: a step rescales a distribution entry by entry, and normalises it.

    Use it to study the classical method, or where no matrix can be factored. It fits
    `RateDistortion`, and `ChannelCapacity` without uncertainty, and takes thousands of steps.

    Cite Blahut (1972) and Arimoto (1972).
    """

    requires: ClassVar[type] = HasAlternation
    check_every: ClassVar[int] = 20
    default_max_steps: ClassVar[int] = 1_000_000
    patience: ClassVar[int] = 30

    @classmethod
    def fits(cls, problem: Any) -> bool:
        return super().fits(problem) and problem.alternates()

    def init(self, problem: Any, params: PyTree = None, *, tol: Array | float | None = None) -> Any:
        kkt = problem.conditions()
        z = kkt.centre() if params is None else kkt.locate(params)
        return _State(kkt, z)

    def step(self, problem: Any, state: _State) -> _State:
        return state._replace(z=state.kkt.alternate(state.z))

    def params(self, problem: Any, state: _State) -> PyTree:
        return self.propose(problem, state)[0]

    def propose(self, problem: Any, state: _State) -> tuple[PyTree, Finding]:
        return state.kkt.answer(state.z)
