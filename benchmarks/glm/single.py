"""One penalty at a time."""

from collections.abc import Iterator

from ..harness import mean_speedup, race, speedup, table
from .adelie_process import time_adelie
from .cases import FRACTIONS, SHAPES, label, make_case
from .solvers import enter, enter_ours, liblinear, skglm


def report() -> Iterator[str]:
    for intercept in (False, True):
        rows, own, peers = [], [], {}
        for shape in SHAPES:
            case = make_case(*shape, intercept)
            for fraction in FRACTIONS:
                grid = [fraction * case.l1_max]
                entrants = {"ours": enter_ours(case, grid), "skglm": enter(skglm(case), case, grid)}
                if not intercept:
                    entrants["liblinear"] = enter(liblinear(case), case, grid)
                timings = race(entrants)
                own.append(timings.pop("ours"))
                if adelie := time_adelie(shape, intercept, grid):
                    timings["adelie"] = adelie
                for name, timing in timings.items():
                    peers.setdefault(name, []).append(timing)
                cells = [speedup(timing, own[-1]) for timing in timings.values()]
                rows.append([label(shape), fraction, own[-1], *cells])
        rows.append(["geometric mean", "", "", *(mean_speedup(t, own) for t in peers.values())])
        title = f"Sparse logistic regression {'with' if intercept else 'without'} an intercept"
        title += "" if "adelie" in peers else " (adelie is not installed)"
        yield table(title, ["data", "l1 / l1_max", "ours", *peers], rows)
