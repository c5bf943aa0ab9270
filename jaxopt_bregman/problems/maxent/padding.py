"""Growing a maximum-entropy problem by points of zero prior, and by features that are zero.

The new features have the target zero and an `l1` of one, so their constraints never bind.
"""

from typing import Any

import numpy as np

from ...core.padding import Padding, grown, recast
from ...numerics.matrices.padding import grown_grid, standard_matrix
from .params import MaxEntParams


def maxent_padding(problem: Any, kind: type) -> Padding | None:
    """`kind` is the subclass that also has the number of `rows` that are the caller's."""
    matrix = standard_matrix(problem.features)
    if matrix is None:
        return None
    (points, features), (rows, width) = problem.features.shape, matrix.shape
    prior = np.ones(points, problem.dtype) if problem.prior is None else problem.prior
    arrays = {
        "features": matrix,
        "targets": grown(problem.targets, (width,)),
        "prior": grown(prior, (rows,)),
        "l1": grown(np.broadcast_to(problem.l1, features), (width,), 1),
        "rows": np.int32(points),
    }

    def grow(params: MaxEntParams) -> MaxEntParams:
        parts = grown(params.distribution, (rows,)), grown(params.weights, (width,))
        return MaxEntParams(*parts)

    def crop(params: MaxEntParams) -> MaxEntParams:
        return MaxEntParams(params.distribution[..., :points], params.weights[..., :features])

    def grow_grid(name: str, grid: Any) -> Any:
        if name == "l1" and grid.ndim == 1:
            grid = np.broadcast_to(np.asarray(grid)[:, None], (len(grid), features))
        if name == "l1":
            return grown_grid(grid, features, width, 1)
        return grid if name == "l2" and grid.ndim == 1 else None

    return Padding(recast(problem, kind, arrays), grow, crop, grow_grid)
