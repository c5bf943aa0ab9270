"""The problem and solver pairs that are checked on a GPU. A new pair is one line of CASES."""

import functools
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import optax

import jaxopt_bregman as jb
from tests.gpu import planted as recipes


class Case(NamedTuple):
    """`tiny` data are still too large to be read back from a GPU, unless the solver is slow."""

    recipe: Callable
    tiny: Any
    full: Any
    solver: jb.Solver | None = None
    tol: float | None = None


_ball = partial(recipes.glm, is_ball=True)
_logit = partial(recipes.game, temperature=0.05)
_function = partial(recipes.least_squares, as_function=True)
_shannon = partial(recipes.band_divergence, kind="shannon")
_uncertain = partial(recipes.capacity, is_uncertain=True)

CASES = {
    # Above 2²⁷ entries, a GPU takes its sums over the rows in blocks.
    "glm-tall": Case(recipes.glm, (70_000, 12), (700_000, 200)),
    "glm-wide": Case(recipes.glm, (100, 1000), (1000, 20_000)),
    "glm-sparse": Case(
        partial(recipes.glm, family="poisson"), (2000, 2000, 0.02), (20_000, 50_000, 0.004)
    ),
    "glm-ball-pdhg": Case(_ball, (300, 300), (2000, 1000), jb.PDHG()),
    "maxent": Case(recipes.maxent, (4000, 20), (200_000, 100)),
    "maxent-groups": Case(partial(recipes.maxent, in_groups=True), (4000, 20), (20_000, 60)),
    "game-narrow": Case(recipes.game, (60, 1200), (100, 4000)),
    "game-nash": Case(recipes.game, (260, 270), (1200, 1100)),
    "game-logit": Case(_logit, (260, 270), (2000, 2000)),
    # The value's derivative is the pair of strategies, which a gap g puts within √(2g/T). This
    # method stops just below `tol`, so 2% takes a smaller one than the default of float32.
    "game-logit-published": Case(_logit, (260, 270), (1000, 1000), jb.PDHG(adaptive=False), 1e-6),
    "bands-kl": Case(partial(recipes.band_divergence, kind="kl"), 33_001, 200_001),
    "bands-shannon": Case(_shannon, 33_001, 200_001),
    "bands-function": Case(recipes.band_function, 33_001, 100_001),
    "bands-function-block": Case(recipes.band_function, 1001, 100_001, jb.BlockDescent()),
    "bands-function-proximal": Case(recipes.band_function, 201, 10_001, jb.ProximalBlockDescent()),
    "projection-dense": Case(recipes.projection, (8, 70_000), (50, 400_000)),
    "projection-sparse": Case(recipes.projection, (300, 12_000, 0.02), (300, 100_000, 0.02)),
    "projection-rows": Case(recipes.projection, (5, 200), (10, 20_000), jb.RowAction()),
    "young": Case(recipes.young, (20, 4000), (20, 100_000)),
    "young-rows": Case(recipes.young, (3, 12), (6, 40), jb.PrimalDualRowAction(orthogonalize=True)),
    "scaling": Case(recipes.scaling, 300, 2000),
    "transport": Case(recipes.clouds, 20, 64),
    # 36,100 points on each side: even on an H200 the kernel is not stored, and is formed in blocks.
    "transport-blocks": Case(recipes.clouds, 12, 190),
    "transport-cosine": Case(recipes.cosine_clouds, 1100, 2000),
    "capacity": Case(recipes.capacity, 300, 1500),
    "capacity-blahut-arimoto": Case(recipes.capacity, 300, 500, jb.BlahutArimoto()),
    "capacity-uncertain": Case(_uncertain, 260, 400),
    "capacity-mirror-prox": Case(_uncertain, 10, 40, jb.MirrorProx()),
    "rate-distortion": Case(recipes.rate, 260, 500),
    "denoise": Case(recipes.denoise, (264, 256), (512, 512)),
    "denoise-isotropic": Case(partial(recipes.denoise, isotropic=True), (264, 256), (264, 256)),
    "denoise-signal": Case(recipes.denoise, (70_000,), (1_000_000,)),
    "restore": Case(recipes.restore, (264, 256), (264, 256)),
    "saddle-point": Case(recipes.least_squares, (200, 400), (1000, 4000)),
    "saddle-point-narrow": Case(recipes.least_squares, (2000, 40), (3000, 40)),
    "hamilton-jacobi": Case(recipes.front, (200, 400), (1000, 2000)),
    "min-max": Case(recipes.min_max, 260, 1000),
    "minimize": Case(_function, (100, 700), (1000, 4000)),
    "minimize-newton": Case(_function, (2000, 40), (20_000, 100), jb.ProximalNewton()),
    "minimize-optax": Case(
        _function, (2000, 40), (20_000, 100), jb.OptaxSolver(optax.sgd(0.3, momentum=0.6))
    ),
}


@functools.lru_cache(maxsize=1)
def family_of(name, size):
    """For the `size` "tiny" or "full"."""
    case = CASES[name]
    return case.recipe(np.random.default_rng(0), getattr(case, size))
