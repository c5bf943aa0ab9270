"""Time each family on the device that JAX finds. It needs no package but the library's own.

With JAX_PLATFORMS=cpu it times the same machine's CPU. Each job runs in a new process, so that its
first call is one, its peak memory is its own, and its failure ends nothing else. The results are
saved after each job, and join those that are there if the code and the machine are the same.
"""

import argparse
import subprocess
import sys
from pathlib import Path
from typing import Any

from .. import records
from ..harness import describe_code, describe_machine, duration, in_fresh_process, table
from .jobs import JOBS

_HEADER = "job", "shape", "first call", "warm", "floor", "peak memory", "steps", "status"
_GOOD = "converged", "fixed steps"


def _measured(name: str, options: argparse.Namespace) -> dict[str, Any]:
    module = f"{__package__}.measure"
    return in_fresh_process(module, name, options.size, timeout=options.timeout if name else None)


def _row(name: str, device: dict[str, Any], options: argparse.Namespace) -> list[str]:
    size = " × ".join(map(str, getattr(JOBS[name], options.size)))
    try:
        found = _measured(name, options)
    except subprocess.SubprocessError as error:  # The job has printed its own error.
        late = isinstance(error, subprocess.TimeoutExpired)
        return [name, size, *[""] * 5, f"stopped after {options.timeout:g} s" if late else "failed"]
    floor = found["bytes"] / device["bandwidth"] + found["exponentials"] / device["exponentials"]
    times = map(duration, (found["first"], found["warm"], floor))
    return [name, size, *times, f"{found['peak'] / 1e9:.2f} GB", found["steps"], found["status"]]


def _earlier_rows(name: str, origin: tuple[str, str], folder: Path) -> dict[str, list[str]]:
    saved = records.load(name, folder) if (folder / f"{name}.json").exists() else None
    rows = saved.tables[0].rows if saved and saved[:2] == origin else []
    return {row[0]: list(map(records.as_text, row)) for row in rows}


def parse(arguments: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.gpu", description=__doc__)
    add = parser.add_argument
    add("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    add("--size", choices=("tiny", "full"), default="full")
    add("--timeout", type=float, default=180, help="the most seconds for one job")
    add("--out", type=Path, help="the folder for the results; a tiny run saves none without it")
    options = parser.parse_args(arguments)
    if unknown := set(options.jobs) - set(JOBS):
        parser.error(f"unknown jobs {sorted(unknown)}; choose from {list(JOBS)}")
    options.out = options.out or (records.RESULTS if options.size == "full" else None)
    return options


def main(options: argparse.Namespace) -> int:
    """The number of jobs that have failed, or have not converged."""
    device, failures = _measured("", options), 0
    record = "gpu-host" if device["platform"] == "cpu" else "gpu"
    origin = describe_code(), f"{device['name']}, {describe_machine()}"
    rates = (
        f"{device['bandwidth'] / 1e9:.0f} GB/s",
        f"{device['exponentials'] / 1e9:.3g} × 10⁹",
        f"{device['wait'] * 1e6:.3g} µs",
    )
    titles = "device", "bandwidth", "exponentials per second", "a trip of a loop"
    limits = table("The device", titles, [[device["name"], *rates]])
    print(limits, table("The jobs", _HEADER, []), sep="\n\n", flush=True)
    rows = _earlier_rows(record, origin, options.out) if options.out else {}
    for name in options.jobs or JOBS:
        rows[name] = _row(name, device, options)
        failures += rows[name][-1] not in _GOOD
        print("|", " | ".join(map(str, rows[name])), "|", flush=True)
        if options.out:
            jobs = table("The jobs", _HEADER, (rows[job] for job in JOBS if job in rows))
            records.save(record, records.Record(*origin, [jobs, limits]), options.out)
    print(f"\nSaved in {options.out / record}.json." if options.out else "\nNothing was saved.")
    return failures


if __name__ == "__main__":
    sys.exit(bool(main(parse(sys.argv[1:]))))
