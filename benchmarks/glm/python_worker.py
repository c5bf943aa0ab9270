"""A peer from `solvers` in a process of its own, perhaps with another interpreter."""

import contextlib
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from . import solvers
from .cases import Task
from .runners import Request, Runner, in_this_process, in_worker


@contextlib.contextmanager
def start(name: str, python: str, task: Task) -> Iterator[Runner]:
    """The runner of the function of that name in `solvers`."""
    with tempfile.TemporaryDirectory() as folder:
        # NumPy 1, which adelie needs, cannot read NumPy 2's arrays in protocol 5.
        Path(folder, "case").write_bytes(pickle.dumps(task.case, protocol=4))
        with in_worker([python, "-m", __name__, name, folder], Path(folder)) as run:
            yield run


def _serve(name: str, folder: Path) -> None:
    replies = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # Whatever the peer prints must not pass for a reply.
    case = pickle.loads((folder / "case").read_bytes())
    run = in_this_process(solvers.warmed(getattr(solvers, name), case))
    print("ready", file=replies)
    for line in sys.stdin:
        budget, tol, threads, *grid = map(float, line.split())
        seconds, answer = run(Request(np.array(grid), tol, int(threads), budget, np.inf))
        answer.tofile(folder / "answer")
        print(seconds, file=replies)


if __name__ == "__main__":
    _serve(sys.argv[1], Path(sys.argv[2]))
