"""Timing the device, or one job. Each is run in a process of its own, which prints JSON."""

import resource
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxopt_bregman as jb

from ..harness import serve, stopwatch, warm_time
from .jobs import JOBS

_TRIPS = 1000


def _seconds(function: Any, *arguments: Array, budget: float) -> float:
    compiled = jax.jit(function)
    jax.block_until_ready(compiled(*arguments))
    return warm_time(lambda: jax.block_until_ready(compiled(*arguments)), budget)


def device(size: str) -> dict[str, Any]:
    """What the floors rest on, in bytes and exponentials per second, and the time of one wait."""
    side, budget = (2**15, 0.5) if size == "full" else (2**8, 0.01)
    matrix, line = jnp.ones((side // 2, side), jnp.float32), jnp.zeros(side, jnp.float32)

    def exponentials(x: Array) -> Array:
        return jnp.exp(x[: side // 2, None] * x[None]).sum(axis=1)

    def waits(count: Array) -> Array:
        return jax.lax.fori_loop(jnp.int32(0), count, lambda _, x: jnp.cos(x), line[0])

    reading = min(
        _seconds(lambda a: a @ line, matrix, budget=budget),
        _seconds(lambda a: a.sum(), matrix, budget=budget),
    )
    return {
        "platform": jax.default_backend(),
        "name": jax.devices()[0].device_kind,
        "bandwidth": matrix.nbytes / reading,
        "exponentials": matrix.size / _seconds(exponentials, line, budget=budget),
        "wait": _seconds(waits, jnp.int32(_TRIPS), budget=budget) / _TRIPS,
    }


def job(name: str, size: str) -> dict[str, Any]:
    """The peak memory includes the data. On a CPU it is that of the whole process."""
    work = JOBS[name].prepare(*getattr(JOBS[name], size))
    jax.block_until_ready(jax.live_arrays())

    def call() -> Any:
        return jax.block_until_ready(work.call())

    with warnings.catch_warnings(action="ignore"):  # The table shows the status.
        first, result = stopwatch(call)
        warm = warm_time(call, 1.0 if size == "full" else 0)
    steps, status = _outcome(result)
    steps = work.steps or steps
    peak = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use")
    return {
        "first": first,
        "warm": warm,
        "steps": steps,
        "status": status,
        "bytes": 4 * work.entries * steps,
        "exponentials": work.exponentials * steps,
        "peak": peak or 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
    }


def _outcome(result: Any) -> tuple[int, str]:
    """The steps of the solution in a result, and the first status that is not CONVERGED."""

    def is_solution(x: Any) -> bool:
        return isinstance(x, jb.Solution)

    solution = next(filter(is_solution, jax.tree.leaves(result, is_leaf=is_solution)), None)
    if solution is None:
        return 0, "fixed steps"
    failures = [jb.Status(code).name for code in np.ravel(solution.status) if code]
    if isinstance(result, jb.CrossValidation) and not result.converged.all():
        failures.append("a fold has not converged")
    return int(np.sum(solution.num_steps)), failures[0] if failures else "converged"


if __name__ == "__main__":
    serve(lambda name, size: job(name, size) if name else device(size))
