"""The capacity of a known channel, against the method of Blahut and Arimoto in NumPy."""

from collections.abc import Iterator

import jax
import numpy as np

import jaxopt_bregman as jb

from ..harness import Entrant, duration, extra_memory, race, speedup, stopwatch, table
from .case import GAP, Case


def report() -> Iterator[str]:
    header = ["N = M", "steps", "ours", "NumPy's steps", "NumPy", "`BlahutArimoto()`"]
    header += ["first call", "extra memory"]
    yield table("Nominal capacity", header, [_row(size) for size in (500, 2000)])


def _row(size: int) -> list[object]:
    case = Case.of(size)
    problem = case.problem()

    def ours(solver: jb.Solver | None = None) -> jb.Solution:
        return jax.block_until_ready(jb.solve(problem, solver, tol=GAP))

    first, solution = stopwatch(ours)
    p, steps = blahut_arimoto(case.channel)
    classical = ours(jb.BlahutArimoto())
    timings = race(
        {
            "ours": Entrant(ours, case.accurate(solution.params.input)),
            "numpy": Entrant(lambda: blahut_arimoto(case.channel), case.accurate(p)),
            "classical": Entrant(
                lambda: ours(jb.BlahutArimoto()), case.accurate(classical.params.input)
            ),
        }
    )
    own, memory = timings["ours"], extra_memory(ours) / case.channel.nbytes
    row = [size, solution.num_steps, own, steps, speedup(timings["numpy"], own)]
    return [*row, timings["classical"], duration(first), f"{memory:.1f}x"]


def blahut_arimoto(channel: np.ndarray) -> tuple[np.ndarray, int]:
    """The best input and the steps taken. A step is two matrix-vector products."""
    negentropy = np.sum(channel * np.log(channel), axis=1)
    p, steps = np.full(len(channel), 1 / len(channel)), 0
    while True:
        divergences = negentropy - channel @ np.log(p @ channel)
        if divergences.max() - p @ divergences <= GAP:
            return p, steps
        # Subnormal probabilities would slow the products several times.
        p = np.maximum(p * np.exp(divergences), 1e-200)
        p, steps = p / p.sum(), steps + 1
