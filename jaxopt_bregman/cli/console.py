"""What the user sees while a run lasts."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from tqdm import tqdm

from ..core.progress import Report, Watcher, watching

_TICK = 0.2  # Seconds between two redraws.


def printable(text: str) -> str:
    """Without the control characters by which a name from a file could steer the terminal."""
    return "".join(x if x.isprintable() or x == "\n" else " " for x in text)


class Console(Watcher):
    """Notes on standard error and, if that is a terminal, a line that says what is going on."""

    def __init__(self, quiet: bool) -> None:
        self.notes: list[str] = []
        self._shown = not quiet and sys.stderr.isatty()
        self._line: tqdm | None = None

    def note(self, text: str) -> None:
        """Tell of a decision or a doubt, once."""
        if text not in self.notes:
            self.notes.append(text)
            tqdm.write(f"note: {printable(text)}", file=sys.stderr)

    def show(self, text: str) -> None:
        """Say what is going on now."""
        if self._line is not None:
            self._line.set_description_str(text)

    def compiling(self) -> None:
        self.show("compiling")

    def advanced(self, report: Report) -> None:
        points = "" if report.points is None else f"points solved: {int(report.points)}, "
        self.show(f"{points}step {int(report.steps)}, gap {float(report.gap):.2e}")

    @contextmanager
    def progress(self) -> Iterator[None]:
        """Keep the line's clock running, also while the main thread waits for the compiler."""
        if not self._shown:
            yield
            return
        done = threading.Event()
        with tqdm(desc="reading", bar_format="[{elapsed}] {desc}", leave=False) as line:

            def tick() -> None:
                while not done.wait(_TICK):
                    line.refresh()

            self._line, clock = line, threading.Thread(target=tick, daemon=True)
            clock.start()
            try:
                with watching(self):
                    yield
            finally:
                done.set()
                clock.join()
                self._line = None
