"""Timing to a given accuracy, measuring in a fresh process, and printing tables."""

import ctypes
import functools
import importlib.metadata
import itertools
import json
import math
import os
import platform
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")

ROOT = Path(__file__).resolve().parent.parent

# From 1e-1 to 1e-12 in half decades, so that no peer works much harder than it must.
TOLERANCES = tuple(10 ** (-k / 2) for k in range(2, 25))


class Timing(NamedTuple):
    """A warm time, and whether the answer was accurate enough."""

    seconds: float
    accurate: bool = True

    def __str__(self) -> str:
        return ("" if self.accurate else "> ") + duration(self.seconds)


class Entrant(NamedTuple):
    """A call that is ready to be timed, and whether its answer is accurate enough."""

    run: Callable[[], Any]
    accurate: bool = True


def warm_time(run: Callable[[], Any], budget: float = 1.0) -> float:
    """The median of as many calls as fit in `budget` seconds."""
    return repeated(run, budget)[0]


def repeated(run: Callable[[], T], budget: float) -> tuple[float, T]:
    """`warm_time`, from at least one call, with the last result."""
    times: list[float] = []
    while True:
        seconds, result = stopwatch(run)
        times.append(seconds)
        if sum(times) >= budget:
            return statistics.median(times), result
        del result  # The next call must be able to reuse its memory.


def stopwatch(run: Callable[[], T]) -> tuple[float, T]:
    """The time and the result of one call."""
    start = time.perf_counter()
    result = run()
    return time.perf_counter() - start, result


def loosest(
    run: Callable[[float], T],
    accurate: Callable[[T], bool],
    settings: Iterable[float] = TOLERANCES,
    give_up: float = 60.0,
) -> Entrant:
    """Fix `run` at the first of `settings` whose answer is accurate.

    If none is, or an inaccurate run takes `give_up` seconds, its time is only a lower bound.
    """
    for setting in settings:
        call = functools.partial(run, setting)
        seconds, answer = stopwatch(call)
        if accurate(answer):
            return Entrant(call)
        if seconds > give_up:
            break
    return Entrant(call, accurate=False)


def race(entrants: Mapping[str, Entrant]) -> dict[str, Timing]:
    """Each entrant's best of three turns, taken in rotation so that a busy spell hits all.

    One that takes over ten seconds gets a single turn.
    """
    best = dict.fromkeys(entrants, math.inf)
    for turn, (name, entrant) in itertools.product(range(3), entrants.items()):
        if turn == 0 or best[name] < 10:
            best[name] = min(best[name], warm_time(entrant.run))
    return {name: Timing(best[name], entrant.accurate) for name, entrant in entrants.items()}


def in_fresh_process(
    module: str,
    *arguments: Any,
    environment: Mapping[str, str] | None = None,
) -> Any:
    """Run a module that prints JSON as its last line, and return that."""
    command = [sys.executable, "-m", module, json.dumps(arguments)]
    variables = {**os.environ, **(environment or {})}
    output = subprocess.check_output(command, cwd=ROOT, env=variables, text=True)
    return json.loads(output.splitlines()[-1])


def serve(function: Callable[..., Any]) -> None:
    """The other end of `in_fresh_process`."""
    print(json.dumps(function(*json.loads(sys.argv[1]))))


def extra_memory(run: Callable[[], Any]) -> float:
    """The bytes by which a call raises the resident memory at its peak. NaN except on Linux."""
    status = Path("/proc/self/status")
    if not status.exists():
        return math.nan

    def read(field: str) -> int:
        return 1024 * int(status.read_text().split(field + ":")[1].split()[0])

    ctypes.CDLL(None).malloc_trim(0)  # Memory that was freed earlier must not hide the call's.
    Path("/proc/self/clear_refs").write_text("5")  # Resets this process's recorded peak.
    before = read("VmRSS")
    run()
    return read("VmHWM") - before


def duration(seconds: float) -> str:
    """Three significant digits, in milliseconds or seconds."""
    return f"{1e3 * seconds:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def speedup(peer: Timing, ours: Timing) -> str:
    """The peer's time with our speed-up over it."""
    bound = "" if peer.accurate else "> "
    return f"{peer} ({bound}{times(peer.seconds / ours.seconds)})"


def mean_speedup(peers: Sequence[Timing], ours: Sequence[Timing]) -> str:
    """The geometric mean of the speed-ups."""
    ratios = [peer.seconds / own.seconds for peer, own in zip(peers, ours, strict=True)]
    bound = "" if all(peer.accurate for peer in peers) else "> "
    return f"**{bound}{times(statistics.geometric_mean(ratios))}**"


def times(ratio: float) -> str:
    """A ratio, to the digits that a timing supports."""
    return f"{ratio:.{0 if ratio >= 10 else 1 if ratio >= 2 else 2}f}x"


class Table(NamedTuple):
    """What a benchmark has measured."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Any]]

    def markdown(self) -> str:
        """Without the title."""
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)

    def __str__(self) -> str:
        return f"{self.title}\n\n{self.markdown()}"


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Table:
    """From rows that may still have to be measured."""
    return Table(title, list(header), [list(map(str, row)) for row in rows])


class MissingPeerError(Exception):
    """A benchmark has nothing to measure without it."""


def rscript() -> str:
    """The command of R."""
    if found := shutil.which(os.environ.get("RSCRIPT") or "Rscript"):
        return found
    raise MissingPeerError("R is not installed. Put Rscript on the PATH, or name it in RSCRIPT.")


def describe_machine() -> str:
    """The hardware and the versions that the figures belong to."""
    versions = f"Python {platform.python_version()}, JAX {importlib.metadata.version('jax')}"
    return f"{os.cpu_count()} cores ({platform.machine()}), {versions}"


def describe_code() -> str:
    """The last commit that changed the library, and whether it has been changed since."""

    def git(*arguments: str) -> str:
        command = ["git", *arguments, "--", "jaxopt_bregman"]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True).stdout.strip()

    return (git("log", "-1", "--format=%h") or "unknown") + ", edited" * bool(git("status", "-s"))
