"""Time adelie in its own environment, whose interpreter is named by ADELIE_PYTHON."""

import os
import subprocess
from collections.abc import Sequence

from ..harness import Timing, in_fresh_process, race, serve
from .cases import make_case
from .solvers import adelie, enter


def time_adelie(shape: tuple, intercept: bool, grid: Sequence[float]) -> Timing | None:
    """Its best time on one core or all, or None if it is not installed."""
    python = os.environ.get("ADELIE_PYTHON")
    if not python or subprocess.run([python, "-c", "import adelie"], check=False).returncode:
        return None
    python = os.path.abspath(python)
    return Timing(*in_fresh_process(__name__, shape, intercept, list(grid), python=python))


def _measure(shape: tuple, intercept: bool, grid: Sequence[float]) -> Timing:
    case = make_case(*shape, intercept)
    threads = {1, os.cpu_count() or 1}
    timings = race({str(n): enter(adelie(case, n), case, grid) for n in threads})
    return min(timings.values(), key=lambda timing: (not timing.accurate, timing.seconds))


if __name__ == "__main__":
    serve(_measure)
