"""One job in a new process, which imports nothing but what the job needs."""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

from ..harness import ROOT, serve, stopwatch, warm_time
from .cases import JOBS
from .peers import PEERS

PATIENCE = 20  # Seconds after which a peer is stopped.
_BYTECODE = Path(tempfile.gettempdir(), "jaxopt-bregman-bytecode")


class Times(NamedTuple):
    """Seconds from starting Python to the answer, less making the data; and for the call alone."""

    start: float
    first: float
    warm: float


def in_users_process(
    module: str, package: Path, *arguments: Any, limit: float | None = None
) -> Any:
    """`in_fresh_process` on this copy of the package, with bytecode and JAX's own settings."""
    unset = "JAX_", "XLA_", "PYTHONDONTWRITEBYTECODE"
    variables = {key: x for key, x in os.environ.items() if not key.startswith(unset)}
    with tempfile.TemporaryDirectory() as folder:
        variables |= {
            "PYTHONPATH": os.pathsep.join([str(package.parent), folder]),
            "PYTHONSAFEPATH": "1",
            "PYTHONPYCACHEPREFIX": str(_BYTECODE),
        }
        # Under a name of their own, since another checkout has benchmarks too.
        Path(folder, "timed").symlink_to(ROOT / "benchmarks")
        name = module.replace("benchmarks", "timed", 1)
        command = [sys.executable, "-m", name, json.dumps(arguments)]
        output = subprocess.check_output(command, env=variables, text=True, timeout=limit)
    return json.loads(output.splitlines()[-1])


def timed(package: Path, who: str, name: str, size: str, cache: str = "") -> Times:
    """`who` is "library" or "peer"."""
    limit, started = PATIENCE if who == "peer" else None, time.time()
    answered, *rest = in_users_process(__name__, package, who, name, size, cache, limit=limit)
    return Times(answered - started, *rest)


def _measure(who: str, name: str, size: str, cache: str) -> tuple[float, float, float]:
    job = JOBS[name]
    making, data = stopwatch(lambda: job.data(*getattr(job, size)))
    if who == "peer":
        warnings.simplefilter("ignore")
        first, _ = stopwatch(lambda: PEERS[name][1](**data))
        return time.time() - making, first, 0

    import jax

    import jaxopt_bregman as jb

    def call() -> Any:
        return jax.block_until_ready(job.call(jb, **data))

    if cache:
        jb.enable_cache(cache)
    first, _ = stopwatch(call)
    return time.time() - making, first, warm_time(call, 0.5)


if __name__ == "__main__":
    serve(_measure)
