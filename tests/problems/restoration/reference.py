"""Restoration in CVXPY, with operators taken from SciPy."""

import cvxpy as cp
import numpy as np
import scipy.sparse
from scipy import ndimage

from tests.conic import solve_conic


def blur_matrix(kernel, shape, boundary="reflect"):
    pixels = np.eye(np.prod(shape)).reshape(-1, *shape)
    return np.array([ndimage.convolve(x, kernel, mode=boundary).ravel() for x in pixels]).T


def variation(u, shape, isotropic=False, weights=1.0, channel_axis=None):
    """Each pixel's weight is that of the edges that leave it."""
    index, steps = np.arange(u.size).reshape(shape), []
    identity = scipy.sparse.eye_array(u.size, format="csr")
    for axis in set(range(len(shape))) - {channel_axis}:
        after = np.take(index, np.minimum(np.arange(shape[axis]) + 1, shape[axis] - 1), axis)
        steps.append((identity[after.ravel()] - identity) @ u)
    lengths = cp.norm(cp.vstack(steps), 2 if isotropic else 1, axis=0)
    return np.broadcast_to(weights, shape).ravel() @ lengths


def minimum(observed, matrix, prior, t, noise="gaussian", bounds=None):
    """`prior` takes the flat variable."""
    u, b = cp.Variable(matrix.shape[1]), np.ravel(observed)
    z, limits = matrix @ u, []
    if noise == "gaussian":
        misfit = cp.sum_squares(z - b) / 2
    else:
        misfit, limits = cp.sum(cp.kl_div(b[b > 0], z[b > 0])) + (b == 0) @ z, [z >= 0]
    low, high = (None, None) if bounds is None else bounds
    limits += ([] if low is None else [u >= low]) + ([] if high is None else [u <= high])
    return solve_conic(cp.Minimize(misfit / t + prior(u)), limits)
