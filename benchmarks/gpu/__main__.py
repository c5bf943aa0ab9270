"""Time each family on the device that JAX finds. It needs no package but the library's own.

With JAX_PLATFORMS=cpu it times the same machine's CPU. Each job runs in a new process, so that its
first call is one, its peak memory is its own, and its failure ends nothing else. Several processes
make their first calls together, and then their warm calls one at a time. The results are saved
after each job, and join those that are there if the code and the machine are the same.
"""

import argparse
import contextlib
import importlib.util
import json
import math
import os
import shutil
import sys
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

from .. import records
from ..harness import Table, Timing, describe_code, describe_machine, duration, speedup, table
from .jobs import JOBS
from .peers import PEERS
from .processes import in_turn

_HEADER = "job", "shape", "first call", "warm", "floor", "peak memory", "steps", "status"
_PEER_HEADER = "peer", "peer, warm"
_GOOD = "converged", "fixed steps"
# Otherwise the first process takes three quarters of the GPU's memory.
_ENVIRONMENT = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}

Found = dict[str, Any]


def _meets_peer(name: str, options: argparse.Namespace) -> bool:
    return options.peers and name in PEERS and bool(importlib.util.find_spec(PEERS[name].package))


def _tasks(options: argparse.Namespace) -> list[list[Any]]:
    """The function of measure.py that each process calls, and its arguments."""
    tasks: list[list[Any]] = [["device", options.size]]
    for name in options.jobs:
        has_peer = _meets_peer(name, options)
        tasks.append(["job", name, options.size, has_peer])
        if has_peer:
            tasks.append(["peer", name, options.size])
    return tasks


def _measured(tasks: list[list[Any]], options: argparse.Namespace) -> Generator[Found, None, None]:
    for start in range(0, len(tasks), options.workers):
        batch = tasks[start : start + options.workers]
        commands = [[sys.executable, "-m", f"{__package__}.measure", json.dumps(x)] for x in batch]
        limits = [math.inf if task[0] == "device" else options.timeout for task in batch]
        yield from in_turn(commands, limits, _ENVIRONMENT)


def _row(name: str, found: Found, device: Found, size: str) -> list[str]:
    shape = " × ".join(map(str, getattr(JOBS[name], size)))
    if "warm" not in found:
        return [name, shape, *[""] * 5, found["status"]]
    floor = found["bytes"] / device["bandwidth"] + found["exponentials"] / device["exponentials"]
    times = map(duration, (found["first"], found["warm"], floor))
    peak = f"{found['peak'] / 1e9:.2f} GB"
    return [name, shape, *times, peak, str(found["steps"]), found["status"]]


def _peer_cells(name: str, ours: Found, theirs: Found) -> list[str]:
    if "warm" not in theirs:
        return [PEERS[name].name, theirs["status"]]
    timing = Timing(theirs["warm"], theirs["accurate"])
    cell = speedup(timing, Timing(ours["warm"])) if ours["status"] in _GOOD else str(timing)
    return [f"{PEERS[name].name}, {theirs['steps']} steps", cell]


def _jobs_table(rows: dict[str, list[str]]) -> Table:
    """With the peers' columns if any row has them."""
    width = max(map(len, rows.values()))
    padded = (rows[job] + [""] * (width - len(rows[job])) for job in JOBS if job in rows)
    return table("The jobs", (_HEADER + _PEER_HEADER)[:width], padded)


def _device_table(device: Found, workers: set[int]) -> Table:
    """A first call is slower beside others, so this has the `workers` of each run in the record."""
    cells = {
        "device": device["name"],
        "bandwidth": f"{device['bandwidth'] / 1e9:.0f} GB/s",
        "exponentials per second": f"{device['exponentials'] / 1e9:.3g} × 10⁹",
        "a trip of a loop": f"{device['wait'] * 1e6:.3g} µs",
        "workers": ", ".join(map(str, sorted(workers))),
    }
    return table("The device", list(cells), [list(cells.values())])


def _earlier(
    name: str, origin: tuple[str, str], folder: Path | None
) -> tuple[dict[str, list[str]], set[int]]:
    """The rows that are saved for the same code and machine, and their numbers of workers."""
    saved = records.load(name, folder) if folder and (folder / f"{name}.json").exists() else None
    if not saved or saved[:2] != origin:
        return {}, set()
    jobs, device = saved.tables
    rows = {row[0]: list(map(records.as_text, row)) for row in jobs.rows}
    return rows, set(map(int, device.rows[0][-1].split(",")))


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gpu", description=__doc__)
    add = parser.add_argument
    add("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    add("--without", action="append", default=[], metavar="JOB", help="a job to leave out")
    add("--size", choices=("tiny", "full"), default="full")
    add("--peers", action="store_true", help="also time the other libraries that are installed")
    add("--workers", type=int, default=os.cpu_count() or 1, help="processes that start together")
    add("--timeout", type=float, default=180, help="the most seconds to prepare a job, or time it")
    add("--code", metavar="LABEL", help="the name of the code; the default is its commit")
    add("--out", type=Path, help="the folder for the results; a tiny run saves none without it")
    options = parser.parse_args(arguments)
    if unknown := {*options.jobs, *options.without} - set(JOBS):
        parser.error(f"unknown jobs {sorted(unknown)}; choose from {list(JOBS)}")
    if options.workers < 1:
        parser.error(f"--workers must be at least 1, but is {options.workers}")
    options.jobs = [name for name in options.jobs or JOBS if name not in options.without]
    options.code = options.code or (describe_code() if shutil.which("git") else "unknown")
    options.out = options.out or (records.RESULTS if options.size == "full" else None)
    return options


def _report(measured: Iterator[Found], workers: int, options: argparse.Namespace) -> int:
    device, failures = next(measured), 0
    if "status" in device:
        sys.exit("The device could not be measured.")
    record = "gpu-host" if device["platform"] == "cpu" else "gpu"
    origin = options.code, f"{device['name']}, {describe_machine()}"
    rows, earlier_workers = _earlier(record, origin, options.out)
    limits = _device_table(device, earlier_workers | {workers})
    header = _HEADER + _PEER_HEADER if options.peers else _HEADER
    print(limits, table("The jobs", header, []), sep="\n\n", flush=True)

    def save() -> None:
        if options.out:
            records.save(record, records.Record(*origin, [_jobs_table(rows), limits]), options.out)

    for name in options.jobs:
        ours = next(measured)
        rows[name] = _row(name, ours, device, options.size)
        failures += ours["status"] not in _GOOD
        save()
        if options.peers and name in PEERS:
            theirs = next(measured) if _meets_peer(name, options) else {"status": "not installed"}
            rows[name] += _peer_cells(name, ours, theirs)
            save()
        print("|", " | ".join(rows[name]), "|", flush=True)
    print(f"\nSaved in {options.out / record}.json." if options.out else "\nNothing was saved.")
    return failures


def main(options: argparse.Namespace) -> int:
    """The number of jobs that have failed, or have not converged."""
    tasks = _tasks(options)
    with contextlib.closing(_measured(tasks, options)) as measured:
        return _report(measured, min(options.workers, len(tasks)), options)


if __name__ == "__main__":
    sys.exit(bool(main(parse(sys.argv[1:]))))
