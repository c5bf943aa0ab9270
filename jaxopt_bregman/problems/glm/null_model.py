"""The largest useful `l1` of an ordinary GLM, in NumPy, so that a path compiles nothing for it.

Without an offset or a free column, the null model predicts one mean μ for all samples: that of the
responses, or without an intercept that of the predictor zero. For a canonical link its gradient is

    Σ weight·(μ − y)·x / Σ weight.
"""

from typing import Any

import numpy as np

from ...numerics.matrices.sparse import is_sparse
from .families import FAMILIES

_LARGEST = 2**22  # Entries of X. A pass over so many takes a few milliseconds.
_BLOCK = 2**16  # Entries that are held in float64 at a time.


def largest_pull(glm: Any) -> np.ndarray | None:
    """`l1_max` of concrete data. None for those that are not ordinary, or may be invalid."""
    if glm.offset is not None or glm.bounds is not None or glm.groups is not None:
        return None
    if is_sparse(glm.X) or glm.X.size > _LARGEST:
        return None
    weights, factor, *penalties = (
        np.asarray(1 if x is None else x, float)
        for x in (glm.sample_weight, glm.penalty_factor, glm.l1, glm.l2, glm.radius)
    )
    if not all(((x >= 0) & (x < np.inf)).all() for x in (weights, factor, *penalties)):
        return None
    if glm.standardize:
        factor = factor * np.asarray(glm._deviations())
    X, y = np.asarray(glm.X), np.asarray(glm.y, float)
    with np.errstate(all="ignore"):  # Whatever goes wrong leaves a result that is not finite.
        weights = np.broadcast_to(weights, len(y))
        dual = FAMILIES[glm.family].null_dual(y, weights, glm.fit_intercept)
        if dual is None:
            return None
        # With an intercept the dual sums to zero, so a large mean can be taken out of each column.
        origin, size = X[0].astype(float) * glm.fit_intercept, -(-_BLOCK // X.shape[1])
        blocks = (slice(start, start + size) for start in range(0, len(X), size))
        gradient = sum(dual[rows].T @ (X[rows] - origin) for rows in blocks)
        largest = np.asarray(np.max(np.abs(gradient) / factor), X.dtype)
    return largest if np.isfinite(largest) else None
