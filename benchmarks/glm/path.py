"""A warm-started path of 50 penalties."""

from collections.abc import Iterator

from ..harness import race, speedup, table
from .adelie_process import time_adelie
from .cases import SHAPES, label, make_case, path_grid
from .solvers import enter, enter_ours, skglm


def report() -> Iterator[str]:
    rows = []
    for shape in SHAPES:
        case = make_case(*shape, True)
        grid = path_grid(case)
        timings = race({"ours": enter_ours(case, grid), "skglm": enter(skglm(case), case, grid)})
        own, adelie = timings["ours"], time_adelie(shape, True, grid)
        peer = speedup(timings["skglm"], own)
        rows.append([label(shape), own, peer, speedup(adelie, own) if adelie else "not installed"])
    yield table("A path of 50 penalties", ["data", "ours", "skglm", "adelie"], rows)
