"""A guess at whether gradient steps will solve a channel. It decides only what is compiled first.

They slow down where rows have near twins, as those of a discretised noise do, or where there are
far more inputs than outputs.
"""

import numpy as np
from jax import Array

from ....core.devices import read_slice

_TALL = 4  # Inputs per output.
_COLUMNS = 64  # About so many show how far apart the rows are.
_PROBES = 0.2, 0.4, 0.6, 0.8
# A row's squared Hellinger distance to its nearest neighbour, over that to the average row. It is
# above 0.4 for random channels, and below 0.15 for smooth ones.
_DISTINCT = 0.3


def has_distinct_rows(channel: Array) -> bool:
    """Judged by a few rows, in a sample of the columns."""
    rows, columns = channel.shape
    if not 1 < rows <= _TALL * columns:
        return False
    with np.errstate(all="ignore"):  # Invalid entries are reported by the run.
        roots = np.sqrt(read_slice(channel, np.s_[:, :: max(columns // _COLUMNS, 1)]))
        probes = [int(share * rows) for share in _PROBES]
        squares = np.einsum("ij,ij->i", roots, roots)
        distances = (
            squares[probes, None] + squares - 2 * np.einsum("kj,ij->ki", roots[probes], roots)
        )
        nearest = np.partition(distances, 1, axis=1)[:, 1]
        return bool(np.median(nearest / distances.mean(axis=1)) > _DISTINCT)
