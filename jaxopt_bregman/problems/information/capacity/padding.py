"""A capacity problem grown to a standard shape.

The new inputs are copies of the last one and may not be used, so they change no extreme of the
costs or of the divergences. The new outputs have probability zero in every channel of the set.
"""

import dataclasses
from typing import Any

import numpy as np
from jax import Array

from ....core.padding import Padding, grown, recast, with_fields
from ....core.solver import Solver
from ....numerics.dense_shapes import dense_shape, repeated
from ..solvers.barrier_newton import BarrierNewton
from ..solvers.spectral_newton import SpectralNewton
from .clearance import is_clearly_valid
from .params import CapacityParams
from .uncertainty import IntervalUncertainty


def padding(problem: Any, solver: Solver, kind: type) -> Padding | None:
    """For the two default solvers, and channels whose validity is not in doubt."""
    (rows, columns), shape = problem.channel.shape, dense_shape(problem.channel.shape)
    if shape is None or type(solver) not in (BarrierNewton, SpectralNewton):
        return None
    if not is_clearly_valid(problem.channel, problem.uncertainty):
        return None

    def grow(params: CapacityParams) -> CapacityParams:
        p, q = (grown(params.input, shape[:1]), grown(params.output, shape[1:]))
        return params._replace(input=p, output=q, channel=repeated(params.channel, shape, 0))

    def crop(params: CapacityParams) -> CapacityParams:
        p, q = params.input[..., :rows], params.output[..., :columns]
        return params._replace(input=p, output=q, channel=params.channel[..., :rows, :columns])

    changes = {
        "channel": repeated(problem.channel, shape, 0),
        "uncertainty": _grown_set(problem, shape),
        "cost": None if problem.cost is None else _grown_part(problem.cost, shape),
        "inputs": np.arange(shape[0]) < rows,
        "outputs": np.arange(shape[1]) < columns,
    }
    own: Any = recast(problem, kind, changes)
    return Padding(own, grow, crop, lambda name, grid: grid if name == "budget" else None)


def _grown_set(problem: Any, shape: tuple[int, ...]) -> Any:
    given = problem.uncertainty
    if given is None:
        return None
    names = [field.name for field in dataclasses.fields(given) if field.name != "within"]
    parts = {name: getattr(given, name) for name in names}
    if isinstance(given, IntervalUncertainty):  # A single number would open the new outputs.
        parts = {k: np.full(problem.channel.shape, x) for k, x in parts.items()}
    return with_fields(given, **{name: _grown_part(x, shape) for name, x in parts.items()})


def _grown_part(part: Array, shape: tuple[int, ...]) -> Array:
    """A number, one for each input, or matrices like the channel."""
    if part.ndim == 1:
        return grown(part, shape[:1], np.asarray(part)[-1])
    return repeated(part, shape, 0) if part.ndim else part
