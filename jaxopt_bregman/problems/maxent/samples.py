"""Target moments from observations."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.arrays import as_float, as_shaped
from ...core.checks import Check, entries, non_negative, passed
from ...core.dlpack import imported
from ...core.padding import may_pad
from ...numerics.algebra import dot
from ...numerics.matrices.queries import SMALL, Matrix, as_matrix, finite_entries
from ...numerics.matrices.sparse import is_sparse


def sample_means(features: Matrix, samples: Any, sample_weight: Any) -> Array:
    """The weighted mean of the features over `samples`; NaN if traced input is bad."""
    samples = imported(samples)
    given = samples if isinstance(samples, jax.Array) or is_sparse(samples) else np.asarray(samples)
    points, dtype = len(features), features.dtype
    if sample_weight is None and (means := _plain_means(features, given)) is not None:
        return as_float("targets", means, dtype)
    if given.ndim == 2 and given.shape[1] == features.shape[1]:
        rows = as_matrix("samples", samples, dtype)
        checks, share = [finite_entries("samples", rows)], jnp.ones(len(rows), dtype)
    elif given.dtype == bool and given.shape == (points,):
        rows, checks, share = features, [], jnp.asarray(given).astype(dtype)
    elif given.ndim == 1 and jnp.issubdtype(given.dtype, jnp.integer):
        index = jnp.asarray(given)
        rows, share = None, jnp.ones(len(index), dtype)
        checks = [entries("samples", index, (index >= 0) & (index < points), "a row of features")]
        if len(index) == points > 2:
            message = "samples holds a 0 or 1 for each point. If it is a mask, pass samples == 1."
            checks.append(Check(jnp.any(index > 1), lambda: message))
    else:
        raise ValueError(
            f"samples must be integer indices of points, a boolean mask of shape ({points},), or a "
            f"matrix with {features.shape[1]} columns, but is {given.dtype} of shape {given.shape}."
        )
    if sample_weight is not None:
        weight = as_shaped("sample_weight", sample_weight, share.shape, dtype, "one per sample")
        checks.append(non_negative("sample_weight", weight))
        share *= weight
    checks.append(Check(jnp.sum(share) > 0, lambda: "samples is empty or has no weight."))
    valid = passed(checks)
    if rows is None:
        rows, share = features, jnp.zeros(points, dtype).at[index].add(share)
    return jnp.where(valid, dot(share / jnp.sum(share), rows), jnp.nan)


def _plain_means(features: Matrix, samples: Any) -> np.ndarray | None:
    """The usual case in NumPy, which compiles nothing. None for large, traced or doubtful input."""
    if is_sparse(features) or is_sparse(samples) or not may_pad((features, samples)):
        return None
    if features.size > 4 * SMALL or not 0 < samples.size <= 4 * SMALL:
        return None
    table, samples = np.asarray(features), np.asarray(samples)
    points, kind = len(table), samples.dtype.kind
    if samples.shape[1:] == table.shape[1:] and kind == "f":
        rows = samples
    elif samples.shape == (points,) and kind == "b" and samples.any():
        rows = table[samples]
    elif samples.ndim == 1 and kind in "iu" and samples.min() >= 0 and samples.max() < points:
        counts = np.bincount(samples.astype(np.intp), minlength=points)
        if len(samples) == points and not counts[2:].any():  # It may be meant as a mask.
            return None
        return np.einsum("i,ij->j", counts / len(samples), table)
    else:
        return None
    with np.errstate(all="ignore"):
        means = rows.astype(table.dtype, copy=False).mean(axis=0, dtype=float)
    return means if np.isfinite(means).all() else None
