"""min of the mutual information over the channels whose average distortion is within a budget."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from ....core.arrays import as_float, as_scalar, as_shaped, shared_dtype
from ....core.certificate import Finding
from ....core.checks import Check, entries, finite
from ....core.compilation import compiled
from ....core.padding import Padding
from ....core.problem import Face, Problem
from ....core.solver import Solver
from ....core.status import Status
from ....numerics.algebra import dot
from ..distributions import least_information, normalised, stochastic
from ..kkt.face import KKTFace
from ..solvers.barrier_newton import BarrierNewton
from .model import RateDistortionParams, RateModel, least_distortion
from .padding import padding


class RateDistortion(Problem):
    """The least rate, in nats, at which a source can be reproduced within a budget of distortion.

    Args:
        source: The probability of each symbol.
        distortion: That of reproducing a row's symbol as a column's. Infinity forbids the pair.
        budget: A limit on the average distortion. `path` needs none, and traces the whole curve.
    """

    source: Float[Array, " n"]
    distortion: Float[Array, "n m"]
    budget: Float[Array, ""] | None

    def __init__(self, source: Any, distortion: Any, *, budget: Any = None) -> None:
        dtype = shared_dtype(source, distortion)
        self.distortion = as_float("distortion", distortion, dtype)
        shape = self.distortion.shape
        if len(shape) != 2 or 0 in shape:
            raise ValueError(f"distortion must be a non-empty matrix, but has shape {shape}.")
        self.source = as_shaped("source", source, shape[:1], dtype, "one per row of distortion")
        self.budget = None if budget is None else as_scalar("budget", budget, dtype)

    @property
    def dtype(self) -> jnp.dtype:
        return self.distortion.dtype

    def conditions(self) -> RateModel:
        """The form that `BarrierNewton` and `BlahutArimoto` take."""
        budget = jnp.zeros((), self.dtype) if self.budget is None else self.budget
        return RateModel.of(normalised(self.source), self.distortion, budget, self._outputs())

    def _outputs(self) -> Array:
        return jnp.ones(self.distortion.shape[1], bool)

    def alternates(self) -> bool:
        """`BlahutArimoto` always applies."""
        return True

    def padding(self, solver: Solver) -> Padding | None:
        """With symbols that never occur, and outputs that may not be used."""
        return padding(self, solver, _PaddedRate) if type(self) is RateDistortion else None

    def default_solver(self) -> Solver:
        return BarrierNewton()

    def _least(self) -> tuple[Array, Array]:
        """The least average distortion, and its rounding."""
        source = normalised(self.source)
        least, rounding = least_distortion(source, self.distortion)
        return dot(source, least), rounding

    def default_path(self) -> Mapping[str, Array]:
        return {"budget": _budgets(self)}

    def _budgets(self) -> Array:
        # The rate is zero once one output can stand for every symbol. Forbidden pairs may rule
        # that out, and then nothing changes beyond the largest distortions that are allowed.
        source = normalised(self.source)
        used = jnp.where(source[:, None] > 0, self.distortion, 0)
        largest = jnp.max(jnp.where(jnp.isinf(used), -jnp.inf, used), axis=1)
        most = jnp.minimum(jnp.min(dot(source, used)), dot(source, largest))
        least = self._least()[0]
        return least + (most - least) * jnp.linspace(0, 1, 50, dtype=self.dtype)

    def checks(self) -> list[Check]:
        distortion, budget = self.distortion, self.budget
        checks = stochastic("source", self.source)
        checks += [entries("distortion", distortion, distortion > -jnp.inf, "finite or +infinity")]
        least, rounding = self._least()
        row = jnp.argmax(jnp.all(jnp.isinf(distortion), axis=1) & (self.source > 0))
        forbidden = lambda: f"Row {row} of distortion forbids every output."  # noqa: E731
        checks += [Check(jnp.isfinite(least), forbidden, Status.INFEASIBLE)]
        if budget is None:
            advice = "Give a budget. For the whole rate-distortion curve, use path."
            return [*checks, Check(jnp.bool_(False), lambda: advice)]
        enough = Check(
            budget >= least - rounding,
            lambda: f"budget is {budget:.12g}, but the least average distortion is {least:.12g}.",
            Status.INFEASIBLE,
        )
        return [*checks, finite("budget", budget), enough]

    def as_params(self, params: Any) -> RateDistortionParams:
        whole, shape = isinstance(params, RateDistortionParams), self.distortion.shape
        given = params.channel if whole else params
        channel = as_shaped("channel", given, shape, self.dtype, "like distortion")
        if not whole:
            return _completed(self, channel)
        output = as_shaped("output", params.output, shape[1:], self.dtype, "one per column")
        multiplier = as_scalar("multiplier", params.multiplier, self.dtype)
        return RateDistortionParams(channel, output, multiplier)

    def examine(self, params: RateDistortionParams) -> Finding:
        return self.conditions().examine(params)

    def least_scale(self) -> Array:
        return least_information(self.dtype)

    def face(self, params: RateDistortionParams) -> Face:
        return KKTFace.at(self.conditions(), params)


_budgets = compiled(RateDistortion._budgets)


class _PaddedRate(RateDistortion):
    """`outputs` marks the real columns."""

    outputs: Array

    def __init__(self, source: Array, distortion: Array, budget: Any, outputs: Array) -> None:
        super().__init__(source, distortion, budget=budget)
        self.outputs = outputs

    def _outputs(self) -> Array:
        return self.outputs


@compiled
def _completed(problem: RateDistortion, channel: Array) -> RateDistortionParams:
    return problem.conditions().completed(channel)
