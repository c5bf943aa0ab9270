"""Small data, grown to a few standard shapes so that a new size seldom compiles anew.

The extra rows have no weight and the extra columns are zero, so the answer stays the same.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..core.arrays import as_limits
from ..problems.glm import GLM

_ROWS, _COLUMNS = 256, 32  # The smallest shape.
_SMALL = 2**18  # Entries up to which solving takes far less than compiling.


class Padded(NamedTuple):
    """The shape that is solved."""

    rows: int
    columns: int

    @classmethod
    def of(cls, X: Any) -> "Padded":
        """For the data X. A sparse matrix is padded only if it fits the smallest shape."""
        rows, columns = X.shape
        fits = rows <= _ROWS and columns <= _COLUMNS
        if not fits and (scipy.sparse.issparse(X) or rows * columns > _SMALL):
            return cls(rows, columns)
        return cls(
            *(
                max(least, 1 << (n - 1).bit_length())
                for n, least in ((rows, _ROWS), (columns, _COLUMNS))
            )
        )

    def problem(
        self, X: Any, y: np.ndarray, weights: np.ndarray, factor: Any, bounds: Any, **options: Any
    ) -> GLM:
        """A `GLM` of this shape."""
        features = X.shape[1]

        def per_feature(name: str, value: Any, fill: float) -> Any:
            if np.shape(value) != (features,):
                raise ValueError(
                    f"{name} must have one entry per feature, {features}, but has shape "
                    f"{np.shape(value)}."
                )
            return np.append(value, np.full(self.columns - features, fill))

        if X.shape != self:
            dense = X.toarray() if scipy.sparse.issparse(X) else X
            X = np.pad(dense, [(0, self.rows - len(y)), (0, self.columns - features)])
        if bounds is not None:
            limits = as_limits("bounds", bounds)
            bounds = [per_feature("bounds", x, 0) if np.ndim(x) else x for x in limits]
        return GLM(
            X,
            self.samples(y),
            sample_weight=self.samples(weights),
            penalty_factor=None if factor is None else per_feature("penalty_factor", factor, 1),
            bounds=bounds,
            **options,
        )

    def samples(self, values: np.ndarray) -> np.ndarray:
        """With zeros for the extra rows."""
        return np.pad(values, [(0, self.rows - len(values))] + [(0, 0)] * (values.ndim - 1))
