"""The first call in a new process, which compiles, and the memory that a call takes."""

from collections.abc import Iterator

import jax

from ..harness import duration, extra_memory, in_fresh_process, serve, stopwatch, table
from . import solvers
from .cases import GAP, SHAPES, label, make_case

_SMALL = (500, 30, 0.5)


def report() -> Iterator[str]:
    rows = []
    for shape in (_SMALL, *SHAPES):
        own, peer = (in_fresh_process(__name__, name, shape) for name in ("ours", "skglm"))
        memory = "" if shape == _SMALL else f"{own['memory']:.2f}x"
        rows.append(
            [label(shape), *map(duration, (own["first"], peer["first"], own["copy"])), memory]
        )
    header = ["data", "first call", "skglm's first call", "copying X from NumPy", "peak memory"]
    yield table("First call and memory, from NumPy arrays, at 0.05 of l1_max", header, rows)


def _measure(name: str, shape: tuple) -> dict[str, float]:
    jax.config.update("jax_enable_x64", True)
    case = make_case(*shape, True)
    grid = [0.05 * case.l1_max]
    fit = solvers.ours(case, on_device=False) if name == "ours" else solvers.skglm(case)
    first, _ = stopwatch(lambda: fit(grid, GAP))
    memory = extra_memory(lambda: fit(grid, GAP)) / case.X.nbytes
    copy, _ = stopwatch(lambda: jax.device_put(case.X, may_alias=False).block_until_ready())
    return {"first": first, "memory": memory, "copy": copy}


if __name__ == "__main__":
    serve(_measure)
