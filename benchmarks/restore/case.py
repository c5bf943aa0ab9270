"""A blurred photograph and its objective, in NumPy and SciPy alone, for any environment."""

import time
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import fft

T, SIGMA, WIDTH, TAPS = 1e-3, 0.01, 2.0, 13


def kernel() -> np.ndarray:
    """A Gaussian."""
    line = np.exp(-((np.arange(TAPS) - TAPS // 2) ** 2) / (2 * WIDTH**2))
    return np.outer(line, line) / line.sum() ** 2


def spectrum(shape: tuple[int, ...]) -> np.ndarray:
    """That of the kernel, on a circle."""
    padded = np.pad(kernel(), [(0, n - TAPS) for n in shape])
    return fft.rfft2(np.roll(padded, -(TAPS // 2), (0, 1)))


def objective(observed: np.ndarray, u: Any) -> float:
    """With a blur that wraps around, and an isotropic total variation that does not."""
    u = np.asarray(u, float).reshape(observed.shape)
    down, right = np.diff(u, axis=0, append=u[-1:]), np.diff(u, axis=1, append=u[:, -1:])
    blurred = fft.irfft2(spectrum(u.shape) * fft.rfft2(u), u.shape)
    return np.sum((blurred - observed) ** 2) / (2 * T) + np.sum(np.hypot(down, right))


def times_to(
    targets: list[float], observed: np.ndarray, runs: Iterable[Callable[[], Any]], most: float
) -> list[float]:
    """The least seconds in which any run reaches each objective, or infinity after `most`.

    A run is a function that takes ten more steps. Its first call and the judging are not timed.
    """
    best = [np.inf] * len(targets)
    for advance in runs:
        advance()
        seconds, laps = 0.0, []
        while seconds < min(most, max(best)):
            start = time.perf_counter()
            u = np.asarray(advance())
            laps.append(time.perf_counter() - start)
            seconds, value = (len(laps) + 1) * np.median(laps), objective(observed, u)
            best = [
                min(x, seconds) if value <= t else x for x, t in zip(best, targets, strict=True)
            ]
    return best
