"""Showing how a call is going.

A plain call tells the current `Watcher` between its stretches. Under jit or vmap that takes a host
callback, the only one in the library.
"""

import contextlib
import contextvars
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .control_flow import batch_max
from .solution import Solution


class Report(NamedTuple):
    """The steps so far, and the gap of the problem in hand. A path has `points` that have ended."""

    running: Array
    steps: Array
    gap: Array
    points: Array | None = None


class Watcher:
    """One that shows nothing."""

    def expect(self, points: int) -> None:
        """A path of so many points begins."""

    def compiling(self) -> None:
        """A new program is needed."""

    def advanced(self, report: Report) -> None:
        """A stretch has ended."""

    def ended(self, solution: Solution) -> None:
        """This is the result."""


_watcher = contextvars.ContextVar("watcher", default=Watcher())  # noqa: B039


def watcher() -> Watcher:
    """The current one."""
    return _watcher.get()


@contextlib.contextmanager
def watching(new: Watcher) -> Iterator[Watcher]:
    """Make `new` the current watcher."""
    token = _watcher.set(new)
    try:
        yield new
    finally:
        _watcher.reset(token)


@contextlib.contextmanager
def shown(name: str, wanted: bool) -> Iterator[Watcher]:
    """Watch with a bar, if one is `wanted`. It counts steps, or the points of a path."""
    if not wanted:
        yield watcher()
        return
    with _new_bar(name) as bar, watching(_Bar(bar)) as own:
        yield own


def _new_bar(name: str) -> Any:
    from tqdm.auto import tqdm  # It is slow to import.

    return tqdm(desc=name, unit=" steps", miniters=0)


class _Bar(Watcher):
    def __init__(self, bar: Any) -> None:
        self._bar = bar

    def expect(self, points: int) -> None:
        self._bar.unit = " points"
        self._bar.reset(points)

    def compiling(self) -> None:
        self._bar.set_postfix_str("compiling")

    def advanced(self, report: Report) -> None:
        # The solves that mend single points of a path do not count.
        if self._bar.total is None or report.points is not None:
            self._show(report.steps, report.gap, report.points)

    def ended(self, solution: Solution) -> None:
        steps, gaps = jax.device_get(jax.lax.stop_gradient((solution.num_steps, solution.gap)))
        self._show(np.sum(steps), np.max(gaps), self._bar.total)

    def _show(self, steps: Any, gap: Any, points: Any) -> None:
        text = ("" if points is None else f"{int(steps)} steps, ") + f"gap={float(gap):.2e}"
        self._bar.set_postfix_str(text, refresh=False)
        self._bar.update(int(steps if points is None else points) - self._bar.n)


class _TracedBar:
    """Opens at the first report. Compiled solves are cached, so the bar cannot belong to a call."""

    def __init__(self) -> None:
        self._bar: Any = None

    def __call__(self, new_steps: Any, gap: Any, running: Any) -> None:
        if self._bar is None:
            self._bar = _new_bar("solve")
        self._bar.set_postfix_str(f"gap={float(gap):.2e}", refresh=False)
        self._bar.update(int(new_steps))
        if not running:
            self._bar.close()
            self._bar = None


_TRACED_BAR = _TracedBar()


def report(new_steps: Array, gap: Array, running: Array) -> None:
    """Advance a traced call's bar, and close it unless `running`. A batch shows its largest gap."""
    gap = jnp.where(jnp.isnan(gap), 0, gap)
    jax.debug.callback(_TRACED_BAR, batch_max(new_steps), batch_max(gap), batch_max(running))
