"""The MAP estimate, against Chambolle's method in scikit-image run to the same objective."""

from collections.abc import Iterator

import jax
import numpy as np
from skimage.restoration import denoise_tv_chambolle

import jaxopt_bregman as jb

from ..harness import Entrant, duration, loosest, race, speedup, stopwatch, table
from .case import GAP, T, dual_objective, noisy, objective

ITERATIONS = tuple(round(1000 * 1.1**k) for k in range(30))


def report() -> Iterator[str]:
    header = ["prior", "precision", "steps", "ours", "scikit-image", "its steps", "`PDHG()`"]
    rows = [_row(isotropic, dtype) for isotropic in (True, False) for dtype in (float, np.float32)]
    yield table("Total variation, 512 × 512", [*header, "first call"], rows)


def _row(isotropic: bool, dtype: type) -> list[object]:
    x = noisy().astype(dtype)
    problem = jb.Denoise(x, jb.TotalVariation(isotropic=isotropic), t=T)

    def entrant(solver: jb.Solver | None) -> Entrant:
        def run() -> jb.Solution:
            return jax.block_until_ready(jb.solve(problem, solver, tol=GAP))

        params = run().params
        value = objective(x, params.estimate, isotropic)
        return Entrant(run, value - dual_objective(x, params.dual, isotropic) <= GAP * value)

    first, default = stopwatch(lambda: entrant(None))
    solution, entrants = default.run(), {"ours": default, "pdhg": entrant(jb.PDHG())}
    if isotropic:  # scikit-image has no anisotropic form of this method.
        target = objective(x, solution.params.estimate, isotropic)
        entrants["peer"] = loosest(
            lambda steps: denoise_tv_chambolle(x, T, eps=0, max_num_iter=steps),
            lambda u: objective(x, u, isotropic) <= target,
            ITERATIONS,
        )
    own, pdhg, *peer = race(entrants).values()
    cells = [speedup(peer[0], own), entrants["peer"].run.args[0]] if peer else ["", ""]
    prior = "isotropic" if isotropic else "anisotropic"
    return [prior, x.dtype, solution.num_steps, own, *cells, pdhg, duration(first)]
