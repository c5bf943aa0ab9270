"""Putting a result's files in place: all of them, or none."""

import json
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..saved import ARRAYS, DESCRIPTION

_MARKS = "format_version", "library_version", "arrays_sha256", "stored"
_SIGNALS = [getattr(signal, x) for x in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, x)]


def require_folder(folder: Path) -> None:
    """Refuse, before any work is done, a place that cannot take the result."""
    existing = next(x for x in (folder, *folder.absolute().parents) if x.exists())
    if not (existing.is_dir() and os.access(existing, os.W_OK | os.X_OK)):
        raise ValueError(f"Cannot write to {folder}: {existing} is not a writable folder.")


def publish(folder: Path, files: Mapping[str, bytes], inputs: Sequence[Path]) -> None:
    """Replace the result in `folder`. Any other file there is left alone, or is an error.

    All is first written to disk under other names. The exchange is then a few renames, during which
    signals wait, and which are undone if one fails.
    """
    earlier = _earlier_files(folder)
    read = {file.resolve() for file in inputs}
    for name in files:
        target = folder / name
        if target.resolve() in read or (os.path.lexists(target) and name not in earlier):
            why = "is an input of this run" if target.resolve() in read else "is not ours"
            raise ValueError(f"{target} {why}, and would be overwritten. Choose another --out.")
    stale = [name for name in earlier - set(files) if (folder / name).resolve() not in read]
    folder.mkdir(parents=True, exist_ok=True)
    with _signals_held():
        staging = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
        try:
            for name, data in files.items():
                with open(staging / name, "wb") as stream:
                    stream.write(data)
                    stream.flush()
                    os.fsync(stream.fileno())
            _exchange(folder, staging, list(files), stale)
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def _earlier_files(folder: Path) -> set[str]:
    """Those of the result that is there. Another program's result.json makes nothing ours."""
    try:
        description = json.loads((folder / DESCRIPTION).read_bytes())
        listed = {DESCRIPTION, ARRAYS, *description["files"]}
    except (OSError, ValueError, KeyError, TypeError):
        return set()
    if not all(key in description for key in _MARKS):
        return set()
    return {file.name for file in folder.iterdir() if file.name in listed and file.is_file()}


def _exchange(folder: Path, staging: Path, names: list[str], stale: list[str]) -> None:
    (backup := staging / "earlier").mkdir()
    for name in (*names, *stale):
        if (folder / name).exists():
            try:
                os.link(folder / name, backup / name)
            except OSError:
                shutil.copy2(folder / name, backup / name)
    placed = []
    try:
        for name in names:
            os.replace(staging / name, folder / name)
            placed.append(name)
    except BaseException:
        for name in placed:
            if (backup / name).exists():
                shutil.move(backup / name, folder / name)
            else:
                (folder / name).unlink()
        raise
    for name in stale:
        (folder / name).unlink(missing_ok=True)


@contextmanager
def _signals_held() -> Iterator[None]:
    caught: list[int] = []
    numbers = _SIGNALS if threading.current_thread() is threading.main_thread() else []
    before = {x: signal.signal(x, lambda number, frame: caught.append(number)) for x in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        for number in caught:
            signal.raise_signal(number)
