"""Run the checks of checks.py side by side, in processes that share one GPU.

Arguments that are not listed here go to pytest, such as -k glm. The settings of tests/conftest.py,
which turn XLA's optimiser off, are not loaded.
"""

import argparse
import collections
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from tests.gpu.processes import run, run_pytest, show_device

_ENVIRONMENT = {
    "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # By default each process takes 75% of the card.
    "XLA_PYTHON_CLIENT_MEM_FRACTION": "0.25",
    # Timing several versions of each kernel would be most of the compiling, and on a card that so
    # many processes share, it would choose among them by chance. Products then go to cuBLAS.
    "XLA_FLAGS": "--xla_gpu_autotune_level=0 --xla_gpu_enable_triton_gemm=false",
    "OPENBLAS_NUM_THREADS": "2",
    "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
}


def parse():
    parser = argparse.ArgumentParser(prog="python -m tests.gpu", description=__doc__)
    add = parser.add_argument
    add("--size", choices=("tiny", "full"), default="full")
    add("--workers", type=int, default=min(os.cpu_count(), 16), help="processes")
    add("--timeout", type=float, default=360, help="the most seconds for one check")
    add("--anywhere", action="store_true", help="run with a GPU's settings even without a GPU")
    return parser.parse_known_args()


def main(options, selection):
    def check(name):
        start = time.perf_counter()
        is_good, told = run(run_pytest, name, timeout=options.timeout)
        outcome = "failed" if not is_good else "skipped" if "1 skipped" in told else "passed"
        told = "" if is_good else told
        return outcome, f"{outcome} in {time.perf_counter() - start:.0f} s: {name}\n{told}"

    os.chdir(Path(__file__).parents[2])
    os.environ.update(_ENVIRONMENT | dict(os.environ) | {"GPU_CHECK_SIZE": options.size})
    start = time.perf_counter()
    *told, found = run(show_device)[1].strip().splitlines()
    print(*told, f"Platform and device: {found}", sep="\n", flush=True)
    if not found.startswith("gpu "):
        if not options.anywhere:
            sys.exit("JAX finds no GPU. Install the extra `cuda`, or rehearse with --anywhere.")
        print("This is a rehearsal, with a GPU's settings.", flush=True)
    is_listed, listed = run(run_pytest, "--collect-only", "tests/gpu/checks.py", *selection)
    if not is_listed:
        sys.exit(listed)
    counts, names = collections.Counter(), [x for x in listed.splitlines() if "::" in x]
    with ThreadPoolExecutor(options.workers) as pool:
        for future in as_completed([pool.submit(check, name) for name in names]):
            outcome, told = future.result()
            counts[outcome] += 1
            print(told, end="", flush=True)
    print(f"That took {time.perf_counter() - start:.0f} s.")
    print(", ".join(f"{counts[outcome]} {outcome}" for outcome in ("passed", "failed", "skipped")))
    return counts["failed"]


if __name__ == "__main__":
    sys.exit(bool(main(*parse())))
