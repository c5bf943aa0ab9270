"""The folds of a cross-validation, as masks. They are made in NumPy from whatever is concrete."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.compilation import compiled, is_plain_call
from ...core.padding import may_pad
from ...numerics.shuffling import permutation
from .problem import GLM


def fold_masks(problem: GLM, folds: Any, key: Array | None) -> tuple[Any, Any]:
    """The samples to train and to test on, with a row for each fold."""
    samples = len(problem.y)
    if isinstance(folds, tuple) and len(folds) == 2 and np.ndim(folds[0]) == 2:
        xp = np if is_plain_call(folds) else jnp
        train, test = (xp.asarray(mask, bool) for mask in folds)
        if not (train.shape == test.shape and len(test) >= 2 and test.shape[1] == samples):
            raise ValueError(
                f"folds must be two masks of shape (at least 2, {samples}), but they have the "
                f"shapes {train.shape} and {test.shape}."
            )
        return train, test
    given = np.asarray(folds)
    integers = given.dtype.kind in "iu"
    if integers and given.ndim == 0 and 2 <= given <= samples:
        count, labels = int(given), _drawn(problem, int(given), key)
    elif integers and given.shape == (samples,) and given.min() >= 0 and np.ptp(given) > 0:
        count, labels = int(given.max()) + 1, given
    else:
        raise ValueError(
            f"folds must be a number from 2 to {samples}, or {samples} integers from 0 that name "
            f"at least two folds, but is {folds!r}."
        )
    test = labels[None] == np.arange(count, dtype=labels.dtype)[:, None]
    return ~test, test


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
    classes = xp.argmax(y, axis=1) if y.ndim == 2 else (y > 0) & (problem.family != "gaussian")
    unused = xp.zeros(len(y)) if weights is None else xp.asarray(weights) == 0
    return xp.argsort(xp.lexsort((ranks, classes, unused))) % count
