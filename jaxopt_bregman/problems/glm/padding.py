"""Growing a GLM by samples of zero weight, and by features that are zero and stay at zero."""

from typing import Any

import numpy as np

from ...core.padding import Padding, grown, recast
from ...numerics.matrices.padding import grown_grid, standard_matrix, with_rows
from .arguments import Groups
from .params import GLMParams


def glm_padding(glm: Any, kind: type) -> Padding | None:
    """`kind` is the subclass that also has the number of `rows` that are the caller's."""
    X = standard_matrix(glm.X)
    if X is None:
        return None
    (samples, features), (rows, width), classes = glm.X.shape, X.shape, glm._classes
    weights = np.ones(samples, glm.dtype) if glm.sample_weight is None else glm.sample_weight
    arrays = {
        "X": X,
        "y": with_rows(glm.y, rows),
        "sample_weight": grown(weights, (rows,)),
        "rows": np.int32(samples),
        "known": None,
        "names": None,
    }
    if glm.offset is not None:
        arrays["offset"] = with_rows(glm.offset, rows)
    if glm.penalty_factor is not None:
        arrays["penalty_factor"] = grown(glm.penalty_factor, (width,), 1)
    if glm.strata is not None:
        arrays["strata"] = with_rows(glm.strata, rows)
    if glm.groups is not None:
        arrays["groups"] = Groups(grown(glm.groups.codes, (width,), features))
    if glm.bounds is not None:
        arrays["bounds"] = tuple(grown(np.broadcast_to(x, features), (width,)) for x in glm.bounds)

    def grow(params: GLMParams) -> GLMParams:
        return params._replace(coef=grown(params.coef, (width, *classes)))

    def crop(params: GLMParams) -> GLMParams:
        coef = params.coef
        return params._replace(coef=coef[..., :features, :] if classes else coef[..., :features])

    def grow_grid(name: str, grid: Any) -> Any:
        if name == "penalty_factor":
            return grown_grid(grid, features, width, 1)
        return (
            grid
            if name in ("l1", "l2", "radius", "power", "dispersion") and grid.ndim == 1
            else None
        )

    return Padding(recast(glm, kind, arrays), grow, crop, grow_grid)
