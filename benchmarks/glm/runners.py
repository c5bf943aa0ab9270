"""Running a peer, in this process or in one of its own that times itself and can be stopped.

Such a worker prints a line when it is ready. It then reads lines of numbers, `budget tol threads
penalty...`, writes the answer as doubles to the file `answer`, and prints the seconds it took.
"""

import contextlib
import select
import subprocess
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..harness import ROOT, repeated
from .certificate import Fits
from .solvers import Fit


class Request(NamedTuple):
    """Solve as often as fits in `budget` seconds, and at least once. Give up after `limit`."""

    grid: np.ndarray
    tol: float
    threads: int
    budget: float
    limit: float


class Run(NamedTuple):
    """The median time, and the answer as a flat array, or None if the run was stopped."""

    seconds: float
    answer: np.ndarray | None


Runner = Callable[[Request], Run]


def flattened(fits: Fits) -> np.ndarray:
    """All coefficients, penalty by penalty, and then all intercepts."""
    return np.concatenate([np.ravel(x) for x in fits], dtype=float)


def unflattened(answer: np.ndarray, features: int, classes: tuple[int, ...]) -> Fits:
    """The inverse of `flattened`, for however many penalties the peer finished."""
    coef, intercept = np.split(answer, [len(answer) // (features + 1) * features])
    return Fits(coef.reshape(-1, features, *classes), intercept.reshape(-1, *classes))


def in_this_process(fit: Fit) -> Runner:
    """A runner that is never stopped."""

    def run(request: Request) -> Run:
        grid, tol, threads, budget, _ = request
        seconds, fits = repeated(lambda: fit(grid, tol, threads), budget)
        return Run(seconds, flattened(fits))

    return run


@contextlib.contextmanager
def in_worker(command: Sequence[str], folder: Path) -> Iterator[Runner]:
    """A runner whose process starts when it is needed, and again after it has been stopped."""
    process: subprocess.Popen | None = None

    def reply() -> str:
        if not (line := process.stdout.readline()):
            raise subprocess.CalledProcessError(process.wait(), command)
        return line

    def stop() -> None:
        nonlocal process
        if process is not None:
            process.kill()
            process.communicate()
        process = None

    def run(request: Request) -> Run:
        nonlocal process
        if process is None:
            pipe = subprocess.PIPE
            process = subprocess.Popen(command, cwd=ROOT, stdin=pipe, stdout=pipe, text=True)
            reply()
        grid, tol, threads, budget, limit = request
        print(budget, tol, threads, *grid.tolist(), file=process.stdin, flush=True)
        # The extra second is for writing the answer, so that a stopped run did take `limit`.
        if not select.select([process.stdout], [], [], budget + limit + 1)[0]:
            stop()
            return Run(limit, None)
        return Run(float(reply()), np.fromfile(folder / "answer"))

    try:
        yield run
    finally:
        stop()
