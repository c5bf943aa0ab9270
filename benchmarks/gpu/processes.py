"""Processes that compile side by side, and are then timed one at a time.

Compiling for a GPU takes a thousand times as long as most jobs run, and needs only the host.
"""

import contextlib
import json
import math
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..harness import ROOT

_READY, _DONE = "ready", "done"


def wait_for_turn() -> None:
    """In a process of `in_turn`, return once all the others are idle."""
    print(f"\n{_READY}", flush=True)
    if not sys.stdin.readline():
        sys.exit("The run has ended before this process had its turn.")


def end_turn(result: dict[str, Any]) -> None:
    """Report, and stay idle until every process has had its turn.

    An exit releases the GPU and its memory, which would either delay the next turn or disturb it.
    """
    print(f"\n{json.dumps(result)}\n{_DONE}", flush=True)
    sys.stdin.read()


class _Process(subprocess.Popen):
    is_late = False

    def read_until(self, mark: str, seconds: float) -> list[str]:
        """The lines before `mark`. Without that within `seconds`, the process has ended."""

        def stop() -> None:
            self.is_late = True
            self.kill()

        timer, lines = threading.Timer(min(seconds, threading.TIMEOUT_MAX), stop), []
        timer.start()
        try:
            for line in self.stdout or ():
                if line.strip() == mark:
                    return lines
                lines.append(line)
            self.wait()
            return lines
        finally:
            timer.cancel()

    def take_turn(self, timeout: float) -> dict[str, Any]:
        with contextlib.suppress(BrokenPipeError):
            os.write(self.stdin.fileno(), b"\n")
        lines = self.read_until(_DONE, timeout)
        if lines and not self.returncode:
            return json.loads(lines[-1])
        return {"status": f"stopped after {timeout:g} s" if self.is_late else "failed"}


def in_turn(
    commands: Sequence[Sequence[str]],
    timeout: float | Sequence[float] = math.inf,
    environment: Mapping[str, str] | None = None,
) -> Iterator[dict[str, Any]]:
    """The JSON that each command prints last, or else a `status` that says what became of it.

    Args:
        commands: Each calls `wait_for_turn`, and then `end_turn` or exits. It prints its errors.
        timeout: The seconds that a command has before it waits for its turn, and again after. One
            number serves for all. A command that is late has ended before the next turn begins.
        environment: Variables to add.
    """
    limits = timeout if isinstance(timeout, Sequence) else [timeout] * len(commands)
    options: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    options |= {"cwd": ROOT, "env": {**os.environ, **(environment or {})}}
    with contextlib.ExitStack() as stack:
        started = [stack.enter_context(_Process(command, **options)) for command in commands]
        stack.callback(lambda: [process.kill() for process in started])
        start = time.monotonic()
        for process, limit in zip(started, limits, strict=True):
            # Even past the deadline, a line that was printed in time must be read.
            process.read_until(_READY, max(start + limit - time.monotonic(), 0.1))
        for process, limit in zip(started, limits, strict=True):
            yield process.take_turn(limit)
