"""The compiled programs that the library keeps: a bounded number, the least recently used dropped.

JAX holds a program as long as its `jit` object lives, so each signature gets an object of its own.
"""

import collections
import contextlib
import dataclasses
import gc
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any

from . import progress
from .saved_programs import compile_and_save, load

MOST_PROGRAMS = 64
# Kernels take memory mappings, and XLA aborts a process that has used up Linux's allowance.
_MAPPINGS, _ALLOWANCE = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")
_SHARE_OF_ALLOWANCE = 0.5
_FEWEST_PROGRAMS = 8  # One call may need so many, whoever has taken the mappings.
_WAKE = 0.05  # Seconds. On Windows, Ctrl-C does not end a wait.


@dataclasses.dataclass
class Program:
    """A `jit` object for one signature.

    Attributes:
        file: Where it is saved for other processes, if anywhere.
        stretch: What stretches.py has learnt of its speed.
    """

    function: Any
    file: Path | None = None
    stretch: int = 1
    is_started: bool = False
    _traced: Any = None
    _compiled: threading.Event = dataclasses.field(default_factory=threading.Event)

    def outputs(self, arguments: Sequence[Any]) -> Any:
        """Their shapes, from the saved program or else by tracing."""
        if self._traced is None and self.file and (saved := load(self.file)):
            self.function = self._traced = saved
            self._compiled.set()
            self.is_started = True
        elif self._traced is None:
            progress.watcher().compiling()
            with _collector_paused():
                self._traced = self.function.trace(*arguments)
        return self._traced.out_info

    def start_compiling(self, arguments: Sequence[Any]) -> None:
        """In another thread, unless that has been done."""
        if not self.is_started:
            self.outputs(arguments)
        if not self.is_started:
            with _collector_paused():
                lowered = self._traced.lower()
            threading.Thread(target=self._compile, args=(lowered,), name="compile").start()
            self.is_started = True

    def _compile(self, lowered: Any) -> None:
        # The call finds the executable in JAX's own cache, or meets the same error and raises it.
        with contextlib.suppress(Exception):
            compile_and_save(lowered, self.file)
        self._compiled.set()

    def __call__(self, *arguments: Any) -> Any:
        """Run it on concrete arrays. Ctrl-C ends the wait for the compiler."""
        self.start_compiling(arguments)
        while not self._compiled.wait(_WAKE):
            pass
        return self.function(*arguments)


_kept: collections.OrderedDict[Hashable, Program] = collections.OrderedDict()
_lock = threading.RLock()


def program_for(signature: Hashable, build: Callable[[], Program]) -> Program:
    """The one that is kept for this signature, or a new one."""
    with _lock:
        if (program := _kept.get(signature)) is None:
            _make_room()
            program = _kept[signature] = build()
        _kept.move_to_end(signature)
        return program


def _make_room() -> None:
    while len(_kept) >= MOST_PROGRAMS or (len(_kept) > _FEWEST_PROGRAMS and _short_of_mappings()):
        _kept.popitem(last=False)


def _short_of_mappings() -> bool:
    try:
        return _MAPPINGS.read_bytes().count(b"\n") > _SHARE_OF_ALLOWANCE * int(
            _ALLOWANCE.read_text()
        )
    except (OSError, ValueError):
        return False


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """Tracing makes many objects that live on, which the collector would scan again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
