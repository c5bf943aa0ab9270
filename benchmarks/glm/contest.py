"""Warm times of ours and the peers on one task, at the same accuracy."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..harness import Timing, warm_time
from . import ours
from .cases import Task
from .judge import Judge
from .peers import PEERS
from .runners import Request, Runner
from .search import Tuned, tune

# Three turns in rotation, each the median of the calls that fit in _TURN seconds. Whoever has used
# _ENOUGH seconds gets no further turn, so a slow peer is timed by the run that its search accepted.
_TURNS, _TURN, _ENOUGH = 3, 0.25, 2.0

_tuned: dict[tuple, list[Tuned]] = {}


class Result(NamedTuple):
    """A peer's best time, the tolerance that gave it, and a cross-validation's held-out losses."""

    timing: Timing
    tol: float
    held_out: np.ndarray | None = None


class Contest(NamedTuple):
    """Our time and answer, and the results of the peers that have the task's family."""

    own: Timing
    answer: ours.Answer
    peers: dict[str, Result]


@dataclasses.dataclass
class _Lane:
    turn: Callable[[], float]
    times: list[float]
    accurate: bool = True


def contest(task: Task, names: Sequence[str]) -> Contest:
    """We are simply asked for the gap; each peer gets its best settings.

    In a cross-validation a peer keeps the settings that were found for the path.
    """
    judge, answer = Judge(task), ours.call(task)
    judge.require(answer)
    own = _Lane(lambda: warm_time(lambda: ours.call(task), _TURN), [])
    entries: list[tuple[str, _Lane, float, np.ndarray | None]] = []
    with contextlib.ExitStack() as stack:
        for name in names:
            if task.case.family not in PEERS[name].families:
                continue
            run = stack.enter_context(PEERS[name].start(task))
            for request, seconds, accurate in _settings(name, run, task, judge):
                held_out = None
                if task.folds is not None:
                    seconds, held_out = run(request._replace(limit=10 * request.limit))
                    accurate &= held_out is not None
                lane = _Lane(functools.partial(_turn, run, request), [seconds], accurate)
                entries.append((name, lane, request.tol, held_out))
        _rotate([own, *(lane for _, lane, _, _ in entries)])
    results: dict[str, list[Result]] = {}
    for name, lane, tol, held_out in entries:
        result = Result(Timing(min(lane.times), lane.accurate), tol, held_out)
        results.setdefault(name, []).append(result)
    best = {name: min(variants, key=_rank) for name, variants in results.items()}
    return Contest(Timing(min(own.times)), answer, best)


def _settings(name: str, run: Runner, task: Task, judge: Judge) -> list[Tuned]:
    peer, path = PEERS[name], task._replace(folds=None)
    key = name, path.key
    if task.folds is None:
        _tuned[key] = tune(peer, run, task, judge)
    elif key not in _tuned:
        with peer.start(path) as on_path:
            _tuned[key] = tune(peer, on_path, path, judge)
    return _tuned[key]


def _turn(run: Runner, request: Request) -> float:
    seconds, answer = run(request._replace(budget=_TURN))
    return math.inf if answer is None else seconds


def _rotate(lanes: Sequence[_Lane]) -> None:
    for _ in range(_TURNS):
        for lane in lanes:
            if lane.accurate and sum(lane.times) < _ENOUGH:
                lane.times.append(lane.turn())


def _rank(result: Result) -> tuple[bool, float]:
    return not result.timing.accurate, result.timing.seconds
