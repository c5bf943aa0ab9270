"""How well stored numbers resolve the problem that they state."""

import numpy as np

NULL = 2e-15  # A singular value below this share of the largest is zero, as far as float64 sees.
DOUBTFUL = 4  # Roundings. Columns so nearly dependent may be taken as dependent, or may not.


def of_columns(matrix):
    """The condition number with columns of length one. Exact dependence does not count."""
    matrix = np.asarray(matrix, float)
    lengths = np.linalg.norm(matrix, axis=0)
    sizes = np.linalg.svd(matrix / np.where(lengths > 0, lengths, 1), compute_uv=False)
    return sizes[0] / sizes[sizes > NULL * sizes[0]][-1]


def of_levels(x):
    """The size of some numbers over their spread, for a problem that only sees differences."""
    return float(np.abs(x).max() / x.std()) if x.std() > 0 else np.inf


def is_doubtful(matrix, eps):
    """Whether a column lies within a few roundings of the others' span, but not exactly in it."""
    matrix = np.asarray(matrix, float)
    lengths = np.linalg.norm(matrix, axis=0)
    sizes = np.linalg.svd(matrix / np.where(lengths > 0, lengths, 1), compute_uv=False)
    return bool(np.any((sizes > NULL * sizes[0]) & (sizes < DOUBTFUL * eps)))
