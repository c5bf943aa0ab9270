"""Finding a peer's best settings: its fastest variants, each at the loosest accurate tolerance."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from .cases import Task
from .certificate import Fits
from .judge import Judge
from .peers import Peer
from .runners import Request, Run, Runner, unflattened

# A tolerance is 10^(−level/2): from 1e-1 to 1e-14 in half decades.
_LOOSEST, _TIGHTEST = 2, 28
# Variants differ in accuracy at one tolerance, so a runner-up this close may yet win.
_CLOSE = 1.25


class Tuned(NamedTuple):
    """A request, and the time of its run. That is only a lower bound if it is not accurate."""

    request: Request
    seconds: float
    accurate: bool


def tune(peer: Peer, run: Runner, task: Task, judge: Judge) -> list[Tuned]:
    """The one or two variants that are fastest at the peer's guess, each with its tolerance."""
    probes: list[tuple[Request, Run]] = []
    lead_ins = peer.lead_ins if len(task.grid) == 1 else (0,)
    l1_max, fastest = task.case.l1_max, math.inf
    for lead_in, threads in itertools.product(lead_ins, peer.threads):
        grid = np.append(np.geomspace(l1_max, task.grid[0], lead_in + 2)[1:-1], task.grid)
        request = Request(grid, peer.guess, threads, 0.0, peer.limit)
        # Starting a worker again costs about two seconds, so stopping it sooner saves nothing.
        probe = run(request._replace(limit=min(peer.limit, _CLOSE * fastest + 2)))
        probes.append((request, probe))
        fastest = min(fastest, probe.seconds)
    probes.sort(key=lambda pair: pair[1].seconds)
    return [
        _loosest(peer, run, task, judge, request, probe)
        for request, probe in probes[:2]
        if probe.seconds <= _CLOSE * fastest
    ]


def _loosest(
    peer: Peer, run: Runner, task: Task, judge: Judge, request: Request, trial: Run
) -> Tuned:
    """Step away from the guess in growing strides until the verdict changes, and then bisect.

    This takes accuracy to be monotone in the tolerance. A stopped run counts as too tight.
    """
    if trial.answer is None:
        return Tuned(request, trial.seconds, False)
    passes = judge.near_optimal if peer.by_objective else judge.certified
    level, strides = round(-2 * math.log10(request.tol)), iter((1, 1, 2, 4, 8, 16))
    loose, tight, tried = _LOOSEST - 1, _TIGHTEST + 1, {}
    while True:
        stopped = trial.answer is None
        accurate = not stopped and passes(_fits(task, request, trial.answer))
        tried[level] = Tuned(request, trial.seconds, accurate)
        loose, tight = (loose, level) if accurate or stopped else (level, tight)
        if tight - loose == 1 or (loose == level and trial.seconds > peer.limit):
            return tried.get(tight, tried[level])
        if tight > _TIGHTEST:
            level = min(loose + next(strides), _TIGHTEST)
        elif loose < _LOOSEST:
            level = max(tight - next(strides), _LOOSEST)
        else:
            level = (loose + tight) // 2
        request = request._replace(tol=10 ** (-level / 2))
        trial = run(request)


def _fits(task: Task, request: Request, answer: np.ndarray) -> Fits:
    """The answers at the task's penalties, without those of the lead-in."""
    case, lead_in = task.case, len(request.grid) - len(task.grid)
    classes = (case.y.max() + 1,) if case.family == "multinomial" else ()
    return Fits(*(x[lead_in:] for x in unflattened(answer, case.X.shape[1], classes)))
