"""The peers: how each is started and judged, and which of them a table can have."""

import contextlib
import functools
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

from . import glmnet, python_worker, solvers
from .cases import Case, Task
from .runners import Runner, in_this_process


class Peer(NamedTuple):
    """A solver, and the settings among which its best is sought.

    Attributes:
        start: Gives its runner for a task.
        absence: Says why it cannot run, or nothing.
        guess: The tolerance at which the search begins.
        by_objective: Whether an objective near the optimum is enough, without a small duality gap.
        lead_ins: Numbers of larger penalties to solve before a single one. Screening relies on a
            nearby solution, so a short path can beat a jump.
        threads: Numbers of threads.
        limit: The seconds after which a run is given up.
        families: Those that it is run on.
    """

    start: Callable[[Task], AbstractContextManager[Runner]]
    absence: Callable[[], str]
    guess: float
    by_objective: bool = False
    lead_ins: tuple[int, ...] = (0,)
    threads: tuple[int, ...] = (1,)
    limit: float = 60.0
    families: tuple[str, ...] = ("logistic",)


def _here(solver: Callable[[Case], solvers.Fit], task: Task) -> AbstractContextManager[Runner]:
    return contextlib.nullcontext(in_this_process(solvers.warmed(solver, task.case)))


@functools.cache
def _missing(module: str, python: str | None = sys.executable) -> str:
    probe = f"import importlib.util as u, sys; sys.exit(not u.find_spec({module!r}))"
    found = python and os.path.exists(python) and not subprocess.call([python, "-c", probe])
    return "" if found else f"{module} is not installed"


_ADELIE_PYTHON = (_named := os.environ.get("ADELIE_PYTHON")) and os.path.abspath(_named)

PEERS = {
    "skglm": Peer(
        functools.partial(_here, solvers.skglm), functools.partial(_missing, "skglm"), guess=1e-6
    ),
    "liblinear": Peer(
        functools.partial(_here, solvers.liblinear),
        functools.partial(_missing, "sklearn"),
        guess=1e-6,
    ),
    "adelie": Peer(
        functools.partial(python_worker.start, "adelie", _ADELIE_PYTHON),
        functools.partial(_missing, "adelie", _ADELIE_PYTHON),
        guess=1e-6,
        lead_ins=(4, 12, 0),
        threads=tuple(sorted({1, os.cpu_count() or 1})),
        families=("gaussian", "logistic"),
    ),
    "glmnet": Peer(
        glmnet.start,
        glmnet.absence,
        guess=1e-8,
        by_objective=True,
        lead_ins=(4, 12, 0),
        families=("gaussian", "logistic", "multinomial", "cox"),
    ),
    # Its guess errs on the loose side, since a first run that is stopped ends the search.
    "glum": Peer(
        functools.partial(python_worker.start, "glum", sys.executable),
        functools.partial(_missing, "glum"),
        guess=1e-2,
        by_objective=True,
        lead_ins=(4, 0),
        limit=10.0,
        families=("gaussian", "logistic", "tweedie"),
    ),
}


def wanted() -> list[str]:
    """Those in the variable PEERS, with commas between them, or "none". The default is all."""
    names = [name.strip() for name in (os.environ.get("PEERS") or ",".join(PEERS)).split(",")]
    if unknown := set(names) - {*PEERS, "none"}:
        raise ValueError(f"unknown peers {sorted(unknown)}; choose from {list(PEERS)} or none")
    return names


def present(names: Sequence[str]) -> list[str]:
    """Those of `names` that are wanted and installed."""
    return [name for name in names if name in wanted() and not PEERS[name].absence()]


def absences(names: Sequence[str]) -> list[str]:
    """Why each of `names` that is wanted cannot run."""
    return [why for name in names if name in wanted() and (why := PEERS[name].absence())]
