"""How often each cluster counts in each replicate of a sample.

The variance of an estimate is Σ scale·(that of the replicate − that of the sample)².
"""

import numbers
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .design import Design


class Resampling(NamedTuple):
    """`counts` yields a vector for each of the `scales`."""

    scales: np.ndarray
    counts: Iterator[np.ndarray]


def jackknife(design: Design) -> Resampling:
    """Each cluster is left out in turn, and the others of its stratum make up for it."""
    strata, sizes = design.strata, design.counts
    left_out = np.flatnonzero(design.unsampled[strata] > 0)

    def without(cluster: int) -> np.ndarray:
        size = sizes[strata[cluster]]
        counts = np.where(strata == strata[cluster], size / (size - 1), 1)
        counts[cluster] = 0
        return counts

    scales = design.unsampled * (sizes - 1) / sizes
    return Resampling(scales[strata[left_out]], map(without, left_out.tolist()))


def bootstrap(design: Design, replicates: int, seed: Any) -> Resampling:
    """From a stratum's n clusters, n − 1 are drawn (Rao, Wu and Yue, 1992).

    In a finite population the counts are shrunk towards one, by the root of 1 − f.
    """
    if not isinstance(replicates, numbers.Integral) or replicates < 2:
        raise ValueError(f"replicates must be an integer of at least 2, but is {replicates!r}.")
    rng, sizes, strata = np.random.default_rng(seed), design.counts, design.strata
    firsts, choices = (np.repeat(x, sizes - 1) for x in (np.cumsum(sizes) - sizes, sizes))
    shrinking = np.sqrt(design.unsampled)
    base, unit = (1 - shrinking)[strata], (shrinking * sizes / np.maximum(sizes - 1, 1))[strata]

    def drawn() -> np.ndarray:
        draws = firsts + (rng.random(len(choices)) * choices).astype(np.intp)
        return base + unit * np.bincount(draws, minlength=len(strata))

    return Resampling(np.full(replicates, 1 / replicates), (drawn() for _ in range(replicates)))
