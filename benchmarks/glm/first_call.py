"""The first call in a new process with no compilation cache, and what a later call there costs.

The clock starts once the library is imported and the data are in memory. The variable BASELINE may
name another checkout of the library, to be measured likewise.
"""

import os
import pickle
import tempfile
from pathlib import Path
from typing import NamedTuple

import jax

import jaxopt_bregman as jb

from ..harness import ROOT, extra_memory, in_fresh_process, serve, stopwatch, warm_time
from . import ours, solvers
from .cases import Task
from .certificate import GAP


class Cold(NamedTuple):
    """Seconds for the first call; then the bytes that a call adds, and the constructor's time."""

    first: float
    memory: float
    building: float


_measured: dict[tuple, Cold] = {}


def own(task: Task) -> Cold:
    """For the library that this process has imported. No task is measured twice in a run."""
    if task.key not in _measured:
        _measured[task.key] = Cold(*_in_new_process("own", task, _library()))
    return _measured[task.key]


def baseline_library() -> Path | None:
    """The package inside the folder that BASELINE names, if it names one."""
    if not (folder := os.environ.get("BASELINE")):
        return None
    package = Path(folder, jb.__name__).resolve()
    if not (package / "__init__.py").exists():
        raise ValueError(f"BASELINE must be a checkout of the library, but there is no {package}")
    return package


def baseline(task: Task) -> float:
    """The seconds of the baseline's first call."""
    return _in_new_process("baseline", task, baseline_library())


def skglm(task: Task) -> float:
    """The seconds of skglm's first call, in which Numba compiles."""
    return _in_new_process("skglm", task, _library())


def _library() -> Path:
    return Path(jb.__file__).resolve().parent


def _in_new_process(measure: str, task: Task, library: Path) -> float | list[float]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "task").write_bytes(pickle.dumps(task))
        # A link to the package alone, since the other checkout has benchmarks of its own.
        Path(folder, jb.__name__).symlink_to(library)
        environment = {
            "PYTHONPATH": os.pathsep.join([folder, str(ROOT)]),
            "PYTHONSAFEPATH": "1",  # Or the working directory would come before PYTHONPATH.
            "JAX_ENABLE_X64": "1",
            "JAX_ENABLE_COMPILATION_CACHE": "0",
        }
        return in_fresh_process(__name__, measure, folder, str(library), environment=environment)


def _measure_own(task: Task) -> Cold:
    first = _measure_first(task)
    memory = extra_memory(lambda: ours.call(task))
    return Cold(first, memory, warm_time(lambda: jax.block_until_ready(ours.build(task)), 0.1))


def _measure_first(task: Task) -> float:
    return stopwatch(lambda: ours.call(task))[0]


def _measure_skglm(task: Task) -> float:
    fit = solvers.skglm(task.case)
    return stopwatch(lambda: fit(task.grid, GAP, 1))[0]


def _measure(measure: str, folder: str, library: str) -> Cold | float:
    if _library() != Path(library):
        raise RuntimeError(f"{library} was to be measured, but {_library()} was imported.")
    task = pickle.loads(Path(folder, "task").read_bytes())
    # A copy lies in memory as a user's array does, which an unpickled one need not.
    task = task._replace(case=task.case._replace(X=task.case.X.copy()))
    return {"own": _measure_own, "baseline": _measure_first, "skglm": _measure_skglm}[measure](task)


if __name__ == "__main__":
    serve(_measure)
