"""No scale or degenerate shape makes a solve claim what is false."""

import faulthandler
import sys
from functools import partial

import cvxpy as cp
import numpy as np
import pytest

import jaxopt_bregman as jb
from tests.problems.bands import reference as bands
from tests.problems.projection import reference as divergences
from tests.properties import composites, information, models, projections
from tests.properties.sweep import (
    FIRST_ORDER,
    Family,
    could_converge,
    fault,
    share_converged,
    sweep,
)


def glm(family, fit_intercept=True, ball=False, **options):
    fixed = {"family": family, "fit_intercept": fit_intercept}
    return Family(partial(jb.GLM, **fixed), partial(models.glm, **fixed, ball=ball), **options)


def band(f, integrand, parameter=None, size=0, **options):
    draw = partial(projections.band, integrand=integrand, parameter=parameter, size=size)
    return Family(partial(projections.build_bands, f=f), draw, **options)


def projection(divergence, terms, degree, intervals=False, **options):
    draw = partial(projections.projection, terms=terms, degree=degree, intervals=intervals)
    return Family(partial(jb.BregmanProjection, divergence=divergence), draw, **options)


def denoise(isotropic):
    return Family(
        partial(composites.build_denoise, isotropic=isotropic),
        partial(composites.denoise, isotropic=isotropic),
        max_steps=FIRST_ORDER,
        float64_tol=1e-4,
    )


def triangular(factor):
    """The conic twin of `own_chi_squared`."""
    return lambda x: (
        factor[0] * cp.hstack([cp.quad_over_lin(p - q, p + q) for p, q in zip(*x, strict=True)])
    )


FAMILIES = {
    "logistic": glm("logistic"),
    "logistic-origin": glm("logistic", fit_intercept=False),
    "gaussian": glm("gaussian"),
    "gaussian-ball": glm("gaussian", ball=True),
    "poisson": glm("poisson"),
    "multinomial": glm("multinomial"),
    "poisson-pdhg": glm("poisson", solver=jb.PDHG(), max_steps=FIRST_ORDER),
    "logistic-ball-pdhg": glm("logistic", ball=True, solver=jb.PDHG(), max_steps=FIRST_ORDER),
    "maxent": Family(jb.MaxEnt, models.maxent),
    "maxent-groups": Family(models.build_grouped, models.grouped, None, FIRST_ORDER),
    "game": Family(jb.MatrixGame, models.game),
    "game-pdhg": Family(jb.MatrixGame, models.game, jb.PDHG(euclidean=None), FIRST_ORDER),
    "bands-kl": band(jb.WeightedKL, bands.weighted_kl, "alpha", 2),
    "bands-shannon": band(jb.JensenShannon, bands.jensen_shannon),
    "bands-detection": band(jb.DetectionCost, lambda c: bands.detection(c[:, None]), "costs", 2),
    "bands-own": band(projections.own_chi_squared, triangular, "factor", 1),
    "projection": projection(jb.KL(), divergences.kl, 1),
    "projection-intervals": projection(jb.SquaredEuclidean(), divergences.euclidean, 2, True),
    "projection-rows": projection(
        jb.ItakuraSaito(),
        divergences.itakura_saito,
        0,
        solver=jb.RowAction(),
        max_steps=FIRST_ORDER,
    ),
    "scaling": Family(projections.build_scaling, projections.scaling),
    "young": Family(partial(projections.build_young, closed_forms=True), projections.young),
    "young-numerical": Family(
        partial(projections.build_young, closed_forms=False), projections.young
    ),
    "capacity-alternating": Family(
        jb.ChannelCapacity, information.capacity, jb.BlahutArimoto(), FIRST_ORDER
    ),
    "capacity-kl": Family(information.build_balls, information.balls),
    "capacity-compound": Family(information.build_compound, information.compound),
    "capacity": Family(jb.ChannelCapacity, information.capacity),
    "capacity-affine": Family(information.build_affine, information.affine),
    "capacity-intervals": Family(information.build_intervals, information.intervals),
    "rate": Family(jb.RateDistortion, information.rate),
    "denoise": denoise(isotropic=False),
    "denoise-isotropic": denoise(isotropic=True),
    "hamilton-jacobi": Family(composites.build_front, composites.front, None, FIRST_ORDER),
    "lasso": Family(composites.build_lasso, composites.lasso, None, FIRST_ORDER),
    "pursuit": Family(composites.build_pursuit, composites.pursuit, None, FIRST_ORDER),
    "min-max": Family(composites.build_circle, composites.circle, None, FIRST_ORDER),
}

# Each is solved in both precisions.
GENERAL = {
    "logistic": (12, 4),
    "gaussian": (6, 8),
    "poisson": (12, 4),
    "multinomial": (8, 3),
    "maxent": (8, 3),
    "game": (4, 5),
    "bands-kl": (3, 6),
    "projection": (3, 6),
    "scaling": (3, 4),
    "young": (2, 5),
    "capacity": (4, 5),
    "capacity-affine": (3, 4),
    "rate": (4, 3),
    "denoise": (3, 4),
    "hamilton-jacobi": (4, 3),
    "lasso": (4, 5),
    "min-max": (4, 2),
}
VARIANTS = {
    "gaussian-ball": (8, 4),
    "game-pdhg": (4, 5),
    "bands-shannon": (2, 6),
    "bands-detection": (2, 6),
    "bands-own": (2, 6),
    "projection-intervals": (4, 5),
    "capacity-intervals": (3, 4),
    "denoise-isotropic": (3, 4),
    "pursuit": (3, 5),
    "poisson-pdhg": (8, 3),
    "logistic-ball-pdhg": (8, 3),
    "maxent-groups": (8, 5),
    "projection-rows": (3, 6),
    "young-numerical": (2, 5),
    "capacity-alternating": (4, 5),
    "capacity-kl": (3, 4),
    "capacity-compound": (3, 4),
}
# One row or one column. Each shape is compiled anew, so each has one precision.
THIN = [
    ("logistic-origin", (1, 3), np.float32),
    ("gaussian", (1, 1), np.float64),
    ("poisson", (6, 1), np.float32),
    ("multinomial", (1, 2), np.float64),
    ("maxent", (1, 3), np.float32),
    ("maxent", (5, 1), np.float64),
    ("game", (1, 4), np.float32),
    ("game", (4, 1), np.float64),
    ("bands-kl", (3, 1), np.float32),
    ("projection", (1, 4), np.float64),
    ("projection", (3, 1), np.float32),
    ("scaling", (1, 4), np.float32),
    ("scaling", (4, 1), np.float64),
    ("young", (1, 1), np.float32),
    ("capacity", (1, 4), np.float32),
    ("capacity", (3, 1), np.float64),
    ("capacity-affine", (1, 3), np.float64),
    ("rate", (1, 3), np.float64),
    ("rate", (3, 1), np.float32),
    ("denoise", (1, 5), np.float32),
    ("denoise-isotropic", (5, 1), np.float64),
    ("hamilton-jacobi", (1, 1), np.float32),
    ("lasso", (1, 3), np.float64),
    ("pursuit", (3, 1), np.float32),
    ("min-max", (1, 1), np.float32),
]


QUICK = "logistic", "game", "scaling", "capacity", "denoise"  # In float32.


def case(name, shape, dtype, quick=False):
    label = f"{name}-{'x'.join(map(str, shape))}-{dtype.__name__}"
    marks = [] if quick else [pytest.mark.exhaustive]
    return pytest.param(FAMILIES[name], shape, dtype, 2, id=label, marks=marks)


CASES = [
    *(case(name, shape, np.float32, quick=name in QUICK) for name, shape in GENERAL.items()),
    *(case(name, shape, np.float64) for name, shape in GENERAL.items()),
    *(case(*pair, dtype) for pair in VARIANTS.items() for dtype in (np.float32, np.float64)),
    *(case(*thin) for thin in THIN),
]


@pytest.fixture(autouse=True)
def _end_a_hang():
    """A compiled loop cannot be interrupted, so one that never ends takes the process with it."""
    faulthandler.dump_traceback_later(600, exit=True, file=sys.__stderr__)
    yield
    faulthandler.cancel_dump_traceback_later()


@pytest.mark.parametrize(("family", "shape", "dtype", "seeds"), CASES)
def test_status_and_gap_are_true_at_every_scale(family, shape, dtype, seeds):
    runs = sweep(family, shape, dtype, seeds)
    faults = [f"{broken} in {run}" for run in runs if (broken := fault(run, dtype))]
    assert not faults, "\n".join(faults[:10])
    fair = [run for run in runs if could_converge(run, dtype)]
    assert len(fair) >= sum(run.tol > 0 for run in runs) / 2
    assert share_converged(run for run in fair if run.reach == 0) == 1
    assert share_converged(run for run in fair if run.reach > 0) >= family.converging
