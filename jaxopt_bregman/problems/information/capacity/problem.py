"""max over inputs p, min over channels Q of the mutual information (Postek and Ben-Tal, 2017)."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ....core.arrays import as_float, as_scalar, as_shaped
from ....core.certificate import Finding
from ....core.checks import Check, finite
from ....core.compilation import compiled, shapes_of
from ....core.padding import Padding, is_on_one_device
from ....core.problem import Face, Problem
from ....core.solver import Solver
from ....core.status import Status
from ....numerics.algebra import dot
from ..distributions import least_information, normalised, stochastic
from ..kkt.face import KKTFace
from ..solvers.barrier_newton import BarrierNewton
from ..solvers.spectral_newton import SpectralNewton
from .adversary import Known
from .budget import Budget, Unlimited, rounding
from .game import CapacityGame, Play
from .kkt import CapacityKKTSystem
from .likeness import has_distinct_rows
from .padding import padding
from .params import CapacityParams
from .rows import RowWise
from .saddle import CapacitySaddle
from .uncertainty import Uncertainty

_COSTLY_TO_FACTOR = 64  # The size of the smaller alphabet.


class ChannelCapacity(Problem):
    """The most information that one use of a channel can be relied on to carry, in nats.

    Args:
        channel: The probability of each output given each input. Rows are inputs, and sum to one.
        uncertainty: What else the channel may be: an `AffineUncertainty`, `HullUncertainty`,
            `FiniteUncertainty`, `IntervalUncertainty` or `KLUncertainty`.
        cost: That of each input.
        budget: A limit on the average cost. `path` needs none, and traces the whole curve.
    """

    channel: Float[Array, "n m"]
    uncertainty: Uncertainty | None
    cost: Float[Array, " n"] | None
    budget: Float[Array, ""] | None

    def __init__(
        self, channel: Any, *, uncertainty: Any = None, cost: Any = None, budget: Any = None
    ) -> None:
        self.channel = as_channel(channel)
        if uncertainty is not None and not isinstance(uncertainty, Uncertainty):
            raise TypeError(
                "uncertainty must be a set of channels such as AffineUncertainty(perturbations) or "
                f"FiniteUncertainty(channels), not {type(uncertainty).__name__}."
            )
        self.uncertainty = None if uncertainty is None else uncertainty.prepared(self.channel)
        if cost is None and budget is not None:
            raise ValueError("budget needs a cost for each input.")
        self.cost = None if cost is None else self._per_input("cost", cost)
        self.budget = None if budget is None else as_scalar("budget", budget, self.dtype)

    def _per_input(self, name: str, value: Any) -> Array:
        return as_shaped(name, value, self.channel.shape[:1], self.dtype, "one per row of channel")

    @property
    def dtype(self) -> jnp.dtype:
        return self.channel.dtype

    def game(self) -> CapacityGame:
        """The problem in the solvers' form."""
        channel, given = normalised(self.channel), self.uncertainty
        adversary = Known.of(channel) if given is None else given.adversary(channel)
        if self.cost is None or self.budget is None:
            return CapacityGame(adversary, Unlimited.like(channel[:, 0]))
        return CapacityGame(adversary, Budget.of(self.cost, self.budget))

    def conditions(self) -> CapacityKKTSystem:
        """The form that `BarrierNewton` and `BlahutArimoto` take."""
        return CapacityKKTSystem(self.game())

    def smooth_saddle(self) -> CapacitySaddle:
        """The form that `MirrorProx` takes."""
        return CapacitySaddle(self.game())

    def alternates(self) -> bool:
        """Whether `BlahutArimoto` applies."""
        return self.uncertainty is None

    def ascends(self) -> bool:
        """Whether `SpectralNewton` applies."""
        return self.uncertainty is None and self.cost is None

    def ascends_quickly(self) -> bool:
        """Whether the channel is concrete, and `SpectralNewton` seems to need no Newton step."""
        return is_on_one_device(self) and has_distinct_rows(self.channel)

    def padding(self, solver: Solver) -> Padding | None:
        """With inputs that may not be used, and outputs that never occur."""
        return padding(self, solver, _PaddedCapacity) if type(self) is ChannelCapacity else None

    def default_solver(self) -> Solver:
        large = min(self.channel.shape) >= _COSTLY_TO_FACTOR
        return SpectralNewton() if large and self.ascends() else BarrierNewton()

    def default_path(self) -> Mapping[str, Array]:
        if self.cost is None:
            return super().default_path()
        return {"budget": jnp.linspace(jnp.min(self.cost), jnp.max(self.cost), 50)}

    def checks(self) -> list[Check]:
        checks = stochastic("channel", self.channel)
        if self.uncertainty is not None:
            checks += self.uncertainty.checks(self.channel)
        return checks + self._budget_checks()

    def _budget_checks(self) -> list[Check]:
        cost, budget = self.cost, self.budget
        if cost is None:
            return []
        if budget is None:
            advice = "cost needs a budget. For the whole capacity-cost curve, use path."
            return [Check(jnp.bool_(False), lambda: advice)]
        least = jnp.min(cost)

        def explain() -> str:
            return (
                f"budget is {budget:.12g}, but the cheapest input, row {jnp.argmin(cost)}, "
                f"costs {least:.12g}."
            )

        enough = Check(budget >= least - rounding(least), explain, Status.INFEASIBLE)
        return [finite("cost", cost), finite("budget", budget), enough]

    def as_params(self, params: Any) -> CapacityParams:
        if not isinstance(params, CapacityParams):
            return _completed(self, self._per_input("input", params))
        wanted = shapes_of(
            _completed, self, jax.ShapeDtypeStruct(self.channel.shape[:1], self.dtype)
        )
        if (params.coefficients is None) != (wanted.coefficients is None):
            return _completed(self, self._per_input("input", params.input))

        def convert(path: Any, like: Any, given: Any) -> Array:
            name = "params" + jax.tree_util.keystr(path)
            return as_shaped(name, given, like.shape, self.dtype, "as in a solution")

        return jax.tree.map_with_path(convert, wanted, params)

    def examine(self, params: CapacityParams) -> Finding:
        return self.game().examine(params)

    def least_scale(self) -> Array:
        return least_information(self.dtype)

    def face(self, params: CapacityParams) -> Face:
        return KKTFace.at(self.conditions(), params)


class _PaddedCapacity(ChannelCapacity):
    """`inputs` and `outputs` mark the real ones. The channels are known to be valid."""

    inputs: Array
    outputs: Array

    def __init__(
        self, channel: Array, uncertainty: Any, cost: Any, budget: Any, inputs: Any, outputs: Any
    ) -> None:
        super().__init__(channel, cost=cost, budget=budget)
        self.uncertainty, self.inputs, self.outputs = uncertainty, inputs, outputs

    def game(self) -> CapacityGame:
        game = super().game()
        return CapacityGame(game.adversary.among(self.outputs), game.budget.among(self.inputs))

    def checks(self) -> list[Check]:
        return self._budget_checks()


def as_channel(channel: Any) -> Array:
    """The argument `channel` as a non-empty matrix."""
    matrix = as_float("channel", channel)
    if matrix.ndim != 2 or matrix.size == 0:
        raise ValueError(f"channel must be a non-empty matrix, but has shape {matrix.shape}.")
    return matrix


@compiled
def _completed(problem: ChannelCapacity, given: Array) -> CapacityParams:
    """The `params` of a bare input, against the middle of the uncertainty set."""
    game = problem.game()
    adversary, p = game.adversary, game.budget.nearest(given)
    x = dot(p, adversary.nominal) if isinstance(adversary, RowWise) else adversary.centre()[0]
    multiplier = game.budget.best_multiplier(adversary.respond(p, x).divergences)
    return game.params(Play(p, x, multiplier))._replace(input=given)
