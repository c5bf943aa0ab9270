"""The rows of a sample that are alike in all that the targets speak of.

Raking multiplies the design weights of such a cell by one factor. So a replicate is raked by raking
the sums of its cells, which are often far fewer than its rows.
"""

from typing import NamedTuple

import numpy as np

from ..divergences import KL
from .weighting import Weighting


class Cells(NamedTuple):
    """`codes` numbers the cell of each weight, and `weighting` has a weight for each cell."""

    codes: np.ndarray
    weighting: Weighting

    @classmethod
    def of(cls, own: Weighting) -> "Cells | None":
        """None unless the weighting is plain raking, and its cells are at most half its rows."""
        divergence, matrix = own.divergence, own.matrix
        if type(divergence) is not KL or divergence.weights is not None or own.bounds is not None:
            return None
        keys = np.random.default_rng(0).random(matrix.shape[0]) @ matrix
        _, firsts, codes = np.unique(keys, return_index=True, return_inverse=True)
        if 2 * len(firsts) > len(codes) or (matrix[:, firsts[codes]] != matrix).sum():
            return None
        reference = np.bincount(codes, own.reference)
        return cls(codes, own._replace(reference=reference, matrix=matrix[:, firsts]))
