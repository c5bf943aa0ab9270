"""Time adelie in its own environment, whose interpreter is named by ADELIE_PYTHON."""

import os
import subprocess
from collections.abc import Sequence
from functools import partial

from ..harness import Timing, in_fresh_process, race, serve, stopwatch
from .cases import make_case
from .solvers import adelie, enter


def time_adelie(shape: tuple, intercept: bool, grid: Sequence[float]) -> Timing | None:
    """Its best time over its settings, or None if it is not installed."""
    python = os.environ.get("ADELIE_PYTHON")
    if not python or subprocess.run([python, "-c", "import adelie"], check=False).returncode:
        return None
    python = os.path.abspath(python)
    return Timing(*in_fresh_process(__name__, shape, intercept, list(grid), python=python))


def _measure(shape: tuple, intercept: bool, grid: Sequence[float]) -> Timing:
    case = make_case(*shape, intercept)
    threads = {1, os.cpu_count() or 1}
    # Its screening relies on a nearby solution, so a short path can beat a jump to one penalty.
    lead_ins = (0, 4, 12) if len(grid) == 1 else (0,)
    fits = {f"{n} {k}": adelie(case, n, k) for n in threads for k in lead_ins}
    first = {name: stopwatch(partial(fit, grid, 1e-4))[0] for name, fit in fits.items()}
    contenders = [name for name in fits if first[name] < 2 * min(first.values())]
    timings = race({name: enter(fits[name], case, grid) for name in contenders})
    return min(timings.values(), key=lambda timing: (not timing.accurate, timing.seconds))


if __name__ == "__main__":
    serve(_measure)
