"""The largest useful `l1`. For an ordinary GLM it is found in NumPy, which compiles nothing.

Without an offset or a free column, the null model predicts one mean μ for all samples: that of the
responses, or without an intercept that of the predictor zero. For a canonical link its gradient is

    Σ weight·(μ − y)·x / Σ weight.
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.checks import all_hold
from ...core.compilation import compiled
from ...core.request import make_request
from ...core.running import run
from ...numerics.algebra import ratio
from ...numerics.matrices.queries import balanced_product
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


@compiled
def traced_l1_max(problem: Any) -> Array:
    """`l1_max` of any data. It is NaN for those that are invalid."""
    model = problem.linear_model()
    fit = model.null_fit()
    may_be_free = problem.standardize and not model.absorbs_shifts
    if problem.penalty_factor is not None or problem.offset is not None or may_be_free:
        # The unpenalised part has no closed form. Fit it under a penalty that keeps the rest out.
        info = jnp.finfo(problem.dtype)
        null = dataclasses.replace(problem, l1=info.max**0.5, radius=None)
        request = make_request(null, tol=16 * info.eps)
        x = problem.to_vector(run(null, request).params)
        fit = model.fit_at(x, model.predict(x))
    valid = all_hold(problem.checks())
    gradient = balanced_product(fit.dual, model.matrix) if model.absorbs_shifts else fit.gradient
    pull = model.penalty.dual_lengths(model.penalty.unblocked(gradient))
    largest = jnp.max(ratio(pull, jnp.asarray(model.penalty.weights)))
    return jnp.where(valid & jnp.all(jnp.isfinite(gradient)), largest, jnp.nan)
