"""A rate-distortion problem grown by symbols of probability zero, and by forbidden outputs."""

from typing import Any

import numpy as np

from ....core.padding import Padding, grown, recast
from ....core.solver import Solver
from ....numerics.dense_shapes import dense_shape, repeated
from ..distributions import is_clearly_stochastic
from ..solvers.barrier_newton import BarrierNewton
from .model import RateDistortionParams


def padding(problem: Any, solver: Solver, kind: type) -> Padding | None:
    """For the default solver. A longer source may be further off one, so a doubtful one stays."""
    (rows, columns), shape = problem.distortion.shape, dense_shape(problem.distortion.shape)
    with np.errstate(all="ignore"):
        valid = is_clearly_stochastic(problem.source)
    if shape is None or type(solver) is not BarrierNewton or not valid:
        return None

    def grow(params: RateDistortionParams) -> RateDistortionParams:
        output = grown(params.output, shape[1:])
        return params._replace(channel=repeated(params.channel, shape, 0), output=output)

    def crop(params: RateDistortionParams) -> RateDistortionParams:
        channel, output = params.channel[..., :rows, :columns], params.output[..., :columns]
        return params._replace(channel=channel, output=output)

    changes = {
        "source": grown(problem.source, shape[:1]),
        "distortion": repeated(problem.distortion, shape, np.inf),
        "outputs": np.arange(shape[1]) < columns,
    }
    own: Any = recast(problem, kind, changes)
    return Padding(own, grow, crop, lambda name, grid: grid if name == "budget" else None)
