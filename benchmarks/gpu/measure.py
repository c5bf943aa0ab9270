"""Timing the device, one job or one peer, each in a process of `in_turn`.

Each function compiles what it needs, calls `wait`, and then takes its times.
"""

import functools
import json
import resource
import sys
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

import jaxopt_bregman as jb

from ..harness import MissingPeerError, repeated, stopwatch, warm_time
from .jobs import JOBS
from .peers import PEERS
from .peers.search import fewest_steps
from .processes import end_turn, wait_for_turn

_TRIPS = 1000
_BUDGETS = {"full": 0.3, "tiny": 0.0}  # The seconds of warm calls, of which there is at least one.


def _compiled(function: Any, argument: Array) -> Callable[[], Any]:
    jitted = jax.jit(function)
    jax.block_until_ready(jitted(argument))
    return lambda: jax.block_until_ready(jitted(argument))


def device(size: str, *, wait: Callable[[], None]) -> dict[str, Any]:
    """What the floors rest on, in bytes and exponentials per second, and the time of one wait."""
    side = 2**15 if size == "full" else 2**8
    matrix, line = jnp.ones((side // 2, side), jnp.float32), jnp.zeros(side, jnp.float32)

    def exponentials(x: Array) -> Array:
        return jnp.exp(x[: side // 2, None] * x[None]).sum(axis=1)

    def waits(count: Array) -> Array:
        return jax.lax.fori_loop(jnp.int32(0), count, lambda _, x: jnp.cos(x), line[0])

    calls = [
        _compiled(lambda a: a @ line, matrix),
        _compiled(lambda a: a.sum(), matrix),
        _compiled(exponentials, line),
        _compiled(waits, jnp.int32(_TRIPS)),
    ]
    wait()
    product, total, exponentiating, looping = (warm_time(x, _BUDGETS[size] / 2) for x in calls)
    return {
        "platform": jax.default_backend(),
        "name": jax.devices()[0].device_kind,
        "bandwidth": matrix.nbytes / min(product, total),
        "exponentials": matrix.size / exponentiating,
        "wait": looping / _TRIPS,
    }


def job(name: str, size: str, has_peer: bool, *, wait: Callable[[], None]) -> dict[str, Any]:
    """The peak memory includes the data. On a CPU it is that of the whole process.

    If the job `has_peer`, its answer must also pass the test that the peer's must.
    """
    work = JOBS[name].prepare(*getattr(JOBS[name], size))
    jax.block_until_ready(jax.live_arrays())

    def call() -> Any:
        return jax.block_until_ready(work.call())

    with warnings.catch_warnings(action="ignore"):  # The table shows the status.
        first, result = stopwatch(call)
        peak = (jax.devices()[0].memory_stats() or {}).get("peak_bytes_in_use")
        peak = peak or 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        steps, status = _outcome(result)
        if has_peer and status == "converged":
            error = PEERS[name].judge(work.problem)(result.params)
            status = status if error <= 1 else f"{error:.3g} times the error allowed"
        del result
        wait()
        warm = warm_time(call, _BUDGETS[size])
    steps = work.steps or steps
    return {
        "first": first,
        "warm": warm,
        "steps": steps,
        "status": status,
        "bytes": 4 * work.entries * steps,
        "exponentials": work.exponentials * steps,
        "peak": peak,
    }


def peer(name: str, size: str, *, wait: Callable[[], None]) -> dict[str, Any]:
    """The time of the fewest steps that are accurate, or of as many as the search has tried."""
    problem = JOBS[name].prepare(*getattr(JOBS[name], size)).problem
    try:
        method, error = PEERS[name].prepare(problem)
    except MissingPeerError as reason:
        wait()
        return {"status": str(reason)}
    steps = fewest_steps(method, error)
    wait()
    method.tune()
    warm, state = repeated(functools.partial(method.advance, None, steps), _BUDGETS[size])
    return {"warm": warm, "steps": steps, "accurate": error(method.answer(state)) <= 1}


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
    task, *arguments = json.loads(sys.argv[1])
    end_turn({"device": device, "job": job, "peer": peer}[task](*arguments, wait=wait_for_turn))
