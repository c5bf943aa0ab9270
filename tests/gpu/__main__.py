"""Run the checks of checks.py side by side, in processes that share one GPU.

Arguments that are not listed here go to pytest, such as -k glm. The settings of tests/conftest.py,
which turn XLA's optimiser off, are not loaded.
"""

import argparse
import collections
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

ROOT = Path(__file__).parents[2]
PYTEST = [sys.executable, "-m", "pytest", "-q", "--confcutdir=tests/gpu", "-p", "no:cacheprovider"]
_ENVIRONMENT = {
    "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # By default each process takes 75% of the card.
    "XLA_PYTHON_CLIENT_MEM_FRACTION": "0.25",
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
    environment = _ENVIRONMENT | dict(os.environ) | {"GPU_CHECK_SIZE": options.size}

    def run(*command, timeout=None):
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.run(command, cwd=ROOT, env=environment, timeout=timeout, **streams)

    def check(name):
        start = time.perf_counter()
        try:
            done = run(*PYTEST, "--tb=short", name, timeout=options.timeout)
            outcome = "skipped" if "1 skipped" in done.stdout else "passed"
            outcome, told = ("failed", done.stdout) if done.returncode else (outcome, "")
        except subprocess.TimeoutExpired:
            outcome, told = "failed", f"It was stopped after {options.timeout:g} s.\n"
        return outcome, f"{outcome} in {time.perf_counter() - start:.0f} s: {name}\n{told}"

    probe = "import jax; print(jax.default_backend(), jax.devices()[0].device_kind)"
    device = run(sys.executable, "-c", probe).stdout.strip()
    *told, found = device.splitlines()
    print(*told, f"Platform and device: {found}", sep="\n", flush=True)
    if not found.startswith("gpu "):
        if not options.anywhere:
            sys.exit("JAX finds no GPU. Install the extra `cuda`, or rehearse with --anywhere.")
        print("This is a rehearsal, with a GPU's settings.", flush=True)
    listed = run(*PYTEST, "--collect-only", "tests/gpu/checks.py", *selection)
    if listed.returncode:
        sys.exit(listed.stdout)
    counts, names = collections.Counter(), [x for x in listed.stdout.splitlines() if "::" in x]
    with ThreadPoolExecutor(options.workers) as pool:
        for future in as_completed([pool.submit(check, name) for name in names]):
            outcome, told = future.result()
            counts[outcome] += 1
            print(told, end="", flush=True)
    print(", ".join(f"{counts[outcome]} {outcome}" for outcome in ("passed", "failed", "skipped")))
    return counts["failed"]


if __name__ == "__main__":
    sys.exit(bool(main(*parse())))
