"""How a sample was drawn: clusters within strata, from a population that may be finite.

Clusters count as drawn with replacement, but for the factor 1 − f of a stratum whose sampling
fraction is f. With n clusters in it, whose totals of a variable are t, the stratum adds

    (1 − f)·n/(n − 1)·Σ (t − mean of t)²

to the variance of that variable's total (Wolter, 2007). Later stages of sampling add nothing.
"""

import numbers
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from ....core.frames import numeric
from .columns import Frame, Groups
from .households import Households


class Design(NamedTuple):
    """The clusters are numbered stratum by stratum.

    Attributes:
        clusters: That of each weight.
        counts: How many clusters each stratum has.
        unsampled: 1 − f, for each stratum.
        names: Those of the strata.
    """

    clusters: np.ndarray
    counts: np.ndarray
    unsampled: np.ndarray
    names: list[Hashable]

    @classmethod
    def of(cls, frame: Frame, cluster: Any, strata: Any, fpc: Any, homes: Households) -> "Design":
        """From the arguments of `calibrate`. Clusters in different strata may share a label."""
        whole = Groups([None], np.zeros(frame.length, np.intp))
        names, codes = whole if strata is None else frame.groups("strata", strata)
        own = homes.common("strata", codes)
        if frame.names_several(cluster) and len(cluster) > 1:
            raise ValueError(
                f"cluster must be one column, that of the first stage of sampling, but is "
                f"{cluster}. If its labels repeat across strata, name those in strata."
            )
        if cluster is None:
            labels = np.arange(len(own))
        else:
            labels = homes.common("cluster", frame.groups("cluster", cluster).codes)
        pairs, clusters = np.unique(own * frame.length + labels, return_inverse=True)
        counts = np.bincount(pairs // frame.length)
        design = cls(clusters, counts, np.ones(len(counts)), names)
        if fpc is None:
            return design
        if isinstance(fpc, numbers.Real) and fpc not in frame.columns:
            fpc = np.full(frame.length, fpc)
        name, values, _ = frame.read("fpc", fpc)
        values = numeric(name, values, "fpc is a number of clusters, or a fraction.", True)
        return design._replace(unsampled=1 - design._fractions(values, codes))

    def _fractions(self, fpc: np.ndarray, strata: np.ndarray) -> np.ndarray:
        """As in R's survey, these are fractions if none is above one, and else numbers."""
        own = np.empty(len(self.counts))
        own[strata] = fpc
        if (varying := strata[~np.isclose(own[strata], fpc, rtol=1e-6, atol=0)]).size:
            raise ValueError(f"fpc must be constant, but varies in {self._named(varying[:1])}.")
        if own.min() >= 0 and own.max() <= 1:
            return own
        if (few := np.flatnonzero(own < self.counts)[:1]).size:
            raise ValueError(
                "fpc must be the number of clusters in the population, or the fraction of them "
                f"that was drawn. But it is {own[few[0]]:g} in {self._named(few)}, which has "
                f"{self.counts[few[0]]} in the sample."
            )
        return self.counts / own

    def _named(self, strata: np.ndarray) -> str:
        names = ", ".join(repr(self.names[k]) for k in strata)
        word = "stratum" if len(strata) == 1 else "strata"
        return "the whole sample" if self.names == [None] else f"the {word} {names}"

    @property
    def strata(self) -> np.ndarray:
        """That of each cluster."""
        return np.repeat(np.arange(len(self.counts)), self.counts)

    def require_variance(self) -> None:
        """Refuse a stratum with one cluster, unless that is all it has in the population too."""
        if (lonely := np.flatnonzero((self.counts == 1) & (self.unsampled > 0))).size:
            raise ValueError(
                f"There is only one cluster in {self._named(lonely)}, and one shows no variance. "
                "Merge such a stratum with a similar one, or if its cluster was certain to be "
                "drawn, say so with an fpc of 1."
            )

    def variance(self, values: np.ndarray) -> float:
        """That of the sum of `values`, which has a number for each weight."""
        totals, strata = np.bincount(self.clusters, values), self.strata
        totals -= (np.bincount(strata, totals) / self.counts)[strata]
        factors = self.unsampled * self.counts / np.maximum(self.counts - 1, 1)
        return float(factors @ np.bincount(strata, totals**2))
