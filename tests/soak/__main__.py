"""Solve many raw-looking problems at the default settings, and judge every answer."""

import argparse
import collections
import contextlib
import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor

# The judges' matrices are tiny, and threads would only take the other worker's core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from tests.soak import report, trials
from tests.soak.cases import CASES

DTYPES = ("float32", "float64")


def parse(arguments):
    parser = argparse.ArgumentParser(prog="python -m tests.soak", description=__doc__)
    add = parser.add_argument
    add("--count", type=int, default=100_000, help="problems in all, shared evenly")
    add("--only", default="", help=f"beginnings of names, with commas, from: {', '.join(CASES)}")
    add("--dtype", choices=DTYPES, help="one precision only")
    add("--first-seed", type=int, default=0)
    add("--workers", type=int, default=2, help="processes")
    add("--no-plain", action="store_true", help="do not solve again as a plain call")
    add("--by-kind", action="store_true", help="list what did not converge")
    add("--faults", type=int, default=20, help="the most that are listed for each case")
    add("--show", metavar="CASE:SEED:DTYPE", help="print one problem and its answers")
    options = parser.parse_args(arguments)
    wanted = options.only.split(",")
    if unknown := [x for x in wanted if not any(name.startswith(x) for name in CASES)]:
        parser.error(f"no case begins with {unknown[0]!r}")
    options.cases = [name for name in CASES if name.startswith(tuple(wanted))]
    return options


def show(address):
    name, seed, dtype = address.split(":")
    case = CASES[name]
    draw, trial = case.draw(int(seed), dtype), trials.trial(case, int(seed), dtype)
    truth = case.truth(draw)
    print(f'from tests.soak.cases import CASES; CASES["{name}"].draw({seed}, "{dtype}").arrays')
    with np.printoptions(linewidth=120, threshold=60):
        for key, array in draw.arrays.items():
            print(f"{key} = {array}")
        print(f"params under jit: {trials.under_jit(case, draw.arrays, dtype).params}")
    print(f"{trial.label}: optimum in [{truth.low!s}, {truth.high!s}]")
    print(f"solvable {truth.solvable}, condition {truth.condition:.3g}, posed {trial.well_posed}")
    faults = list(trial.faults())
    print(*trial.answers, *faults, sep="\n")
    return bool(faults)


def soak(options):
    dtypes = [options.dtype] if options.dtype else DTYPES
    shapes = [(name, dtype) for name in options.cases for dtype in dtypes]
    each, rest = divmod(options.count, len(shapes))
    first, plain = options.first_seed, not options.no_plain
    jobs = [(*x, range(first, first + each + (k < rest)), plain) for k, x in enumerate(shapes)]
    done, seconds = [], collections.Counter()
    with contextlib.ExitStack() as stack:
        run = map
        if options.workers > 1:
            pool = ProcessPoolExecutor(options.workers, multiprocessing.get_context("spawn"))
            run = stack.enter_context(pool).map
        for (name, dtype), (new, taken) in zip(shapes, run(trials.batch, jobs), strict=True):
            done += new
            seconds[name] += taken
            faults = sum(any(trial.faults()) for trial in new)
            print(f"{name} {dtype}: {faults} faulty in {len(new)}, {taken:.0f} s", file=sys.stderr)
    print(report.table(done, seconds), end="\n\n")
    for name in options.cases:
        faults = [line for trial in done if trial.case == name for line in trial.faults()]
        for line in faults[: options.faults]:
            print(line)
        if len(faults) > options.faults:
            print(f"and {len(faults) - options.faults} more faults of {name}")
    for line in report.by_kind(done) if options.by_kind else ():
        print(line)
    return not report.Counts.of(done).passes


if __name__ == "__main__":
    chosen = parse(sys.argv[1:])
    sys.exit(int(show(chosen.show) if chosen.show else soak(chosen)))
