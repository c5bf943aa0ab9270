"""The single-pixel sampler of Louchet (2008), as in Langlois (2022), compiled by Numba.

A step moves one random pixel by a uniform amount, and keeps that by the Metropolis rule.
"""

import numba
import numpy as np

from .case import EPSILON, SIGMA, T

REACH = 3**0.5 * SIGMA


@numba.njit(inline="always")
def _random(state: np.uint64) -> np.uint64:
    """Marsaglia's xorshift, which is several times faster than Numba's own generator."""
    state ^= state << np.uint64(13)
    state ^= state >> np.uint64(7)
    return state ^ (state << np.uint64(17))


@numba.njit(inline="always")
def _halves(bits: np.uint64) -> tuple[float, float]:
    return np.uint32(bits) / 2.0**32, np.uint32(bits >> np.uint64(32)) / 2.0**32


@numba.njit(parallel=True, fastmath=True)
def advance(x: np.ndarray, chains: np.ndarray, seeds: np.ndarray, sweeps: int) -> np.ndarray:
    """Move the chains in place, each on its own core, and return their means over the sweeps."""
    (rows, columns), sums = x.shape, np.zeros_like(chains)
    for chain in numba.prange(len(chains)):
        u, state = chains[chain], seeds[chain]
        for _ in range(sweeps):
            for _ in range(x.size):
                first = _random(state)
                state = _random(first)
                (down, across), (move, chance) = _halves(first), _halves(state)
                i, j = int(down * rows), int(across * columns)
                old = u[i, j]
                new = old + REACH * (2 * move - 1)
                rise = (new - old) * (new + old - 2 * x[i, j]) / (2 * T)
                for k, m in (i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1):
                    if 0 <= k < rows and 0 <= m < columns:
                        rise += abs(new - u[k, m]) - abs(old - u[k, m])
                if rise <= 0 or chance < np.exp(-rise / EPSILON):
                    u[i, j] = new
            sums[chain] += u
    return sums / sweeps
