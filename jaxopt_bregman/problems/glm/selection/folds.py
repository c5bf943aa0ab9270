"""The folds of a cross-validation, as counts. They are made in NumPy from whatever is concrete."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ....core.compilation import compiled, is_plain_call
from ....core.devices import is_at_hand
from ....core.dlpack import imported
from ....core.padding import may_pad
from ....numerics.shuffling import permutation
from ..encoding import listed
from ..families import FAMILIES
from ..names import Names
from ..problem import GLM


def fold_masks(problem: GLM, folds: Any, key: Array | None) -> tuple[Any, Any]:
    """How often to train and to test on each sample, with a row for each fold."""
    samples = len(problem.y)
    folds = tuple(map(imported, folds)) if isinstance(folds, tuple) else imported(folds)
    if isinstance(folds, tuple) and len(folds) == 2 and np.ndim(folds[0]) == 2:
        is_plain = is_plain_call(folds)
        xp = np if is_plain and is_at_hand(folds) else jnp
        train, test = (xp.asarray(mask) for mask in folds)
        if not (train.shape == test.shape and len(test) >= 2 and test.shape[1] == samples):
            raise ValueError(
                f"folds must be two masks of shape (at least 2, {samples}), but they have the "
                f"shapes {train.shape} and {test.shape}."
            )
        if is_plain and not (_are_counts(train) and _are_counts(test)):
            raise ValueError("folds must be two masks, or two tables of non-negative counts.")
        return train, test
    given = np.asarray(folds)
    integers = given.dtype.kind in "iu"
    if integers and given.ndim == 0 and 2 <= given <= samples:
        count, labels = int(given), _drawn(problem, int(given), key)
    elif integers and given.shape == (samples,) and given.min() >= 0 and np.ptp(given) > 0:
        distinct, labels = np.unique(given, return_inverse=True)
        count = len(distinct)
    else:
        raise ValueError(
            f"folds must be a number from 2 to {samples}, or {samples} integers from 0 that name "
            f"at least two folds, but is {folds!r}."
        )
    test = labels[None] == np.arange(count, dtype=labels.dtype)[:, None]
    return ~test, test


def _are_counts(table: Any) -> bool:
    return table.dtype.kind == "b" or (table.dtype.kind in "iuf" and bool((table >= 0).all()))


def stranded(xp: Any, problem: GLM, counts: Any) -> Any:
    """The samples of any outcome that a row of `counts` lacks, and without which it has no fit."""
    outcomes = FAMILIES[problem.family].outcomes(xp.asarray(problem.y))
    if not (problem._absorbs_shifts and outcomes.shape[1]):
        return xp.zeros(counts.shape, bool)
    if problem.sample_weight is not None:
        outcomes = outcomes & (xp.asarray(problem.sample_weight)[:, None] > 0)
    absent = ~xp.matmul(counts > 0, outcomes)
    return xp.matmul(absent, outcomes.T)


def describe_stranded(problem: GLM, rows: np.ndarray) -> str:
    """In the caller's words, for the result of `stranded`."""
    family, y = FAMILIES[problem.family], np.asarray(problem.y)[rows.any(axis=0)]
    what = "every event" if family.ranks_samples else "every sample of one kind of response"
    if family.has_labels:
        names = (problem.names or Names()).classes
        codes = np.unique(family.kinds(y)).astype(int).tolist()
        what = f"every sample of the class {listed([names[k] if names else k for k in codes])}"
    return (
        f"The training sets of the folds {np.flatnonzero(rows.any(axis=1)).tolist()} lack {what}, "
        "so they have no finite fit. There those samples are trained on, and not scored."
    )


def _drawn(problem: GLM, count: int, key: Array | None) -> Any:
    if not may_pad((problem, key)):
        return _drawn_by_jax(problem, count, jax.random.key(0) if key is None else key)
    return _dealt(np, problem, count, permutation(key, len(problem.y)))


@compiled
def _drawn_by_jax(problem: GLM, count: int, key: Array) -> Array:
    return _dealt(jnp, problem, count, jax.random.permutation(key, len(problem.y)))


def _dealt(xp: Any, problem: GLM, count: int, ranks: Any) -> Any:
    """Deal out the samples by their `ranks`, class by class, and those without weight last."""
    y, weights = xp.asarray(problem.y), problem.sample_weight
    classes = FAMILIES[problem.family].kinds(y)
    unused = xp.zeros(len(y)) if weights is None else xp.asarray(weights) == 0
    return xp.argsort(xp.lexsort((ranks, classes, unused))) % count
