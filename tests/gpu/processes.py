"""Running a function in a process of its own, without the seconds that its imports would take."""

import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

# Each process is forked from one that has imported these, and has not touched the GPU.
_CONTEXT = multiprocessing.get_context("forkserver")
_CONTEXT.set_forkserver_preload(["pytest", "optax", "scipy.optimize", "jaxopt_bregman"])


def run(function, *arguments, timeout=None):
    """Whether it has returned zero or None, and all that it has printed."""
    with tempfile.NamedTemporaryFile() as log:
        process = _CONTEXT.Process(
            target=_logged, args=(log.name, function, *arguments), daemon=True
        )
        process.start()
        process.join(timeout)
        ending = f"It was stopped after {timeout:g} s.\n" if process.is_alive() else ""
        process.kill()
        process.join()
        return process.exitcode == 0, Path(log.name).read_text(errors="replace") + ending


def _logged(file, function, *arguments):
    with open(file, "a") as log:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(log.fileno(), stream.fileno())
    sys.exit(function(*arguments))


def show_device():
    import jax

    print(jax.default_backend(), jax.devices()[0].device_kind)


def run_pytest(*arguments):
    import pytest

    options = "-q", "--confcutdir=tests/gpu", "-p", "no:cacheprovider", "--tb=short"
    return int(pytest.main([*options, *arguments]))
