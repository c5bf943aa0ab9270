"""What a plain call leaves out of min g(x) + h(Ax) rests on what g and h say of themselves."""

import numpy as np
import pytest

import jaxopt_bregman as jb
from jaxopt_bregman.convex.extent import Extent, extents

LABELS = np.array([1.0, 0, 1])
FUNCTIONS = {
    "l1": jb.L1(np.array([1.0, 2, 3])),
    "l1 with a free entry": jb.L1(np.array([1.0, 0, 3])),
    "squares": jb.SquaredNorm(),
    "squares with a free entry": jb.SquaredNorm(np.array([1.0, 0, 3])),
    "l1 ball": jb.L1Ball(2.0),
    "point": jb.L1Ball(0.0),
    "l2": jb.L2(0.5),
    "maximum": jb.LInf(0.5),
    "ball": jb.Ball(0.5),
    "box": jb.Box(-1.0, 2.0),
    "orthant": jb.Box(0.0, np.inf),
    "box away from zero": jb.Box(1.0, 2.0),
    "simplex": jb.Simplex(),
    "entropy": jb.NegativeEntropy(0.5),
    "logistic": jb.LogisticLoss(LABELS),
    "shifted ball": jb.Shifted(jb.Ball(0.5), LABELS),
    "shifted l1": jb.Shifted(jb.L1(), LABELS),
}
DIRECTIONS = np.vstack([np.eye(3), -np.eye(3), np.random.default_rng(0).normal(size=(2, 3))])
REACH = {Extent.AT_ZERO: 0, Extent.AROUND_ZERO: 1e-3, Extent.EVERYWHERE: 100, Extent.SMOOTH: 100}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_and_its_conjugate_are_finite_where_they_are_said_to_be(name):
    f = FUNCTIONS[name]
    claims = list(zip(extents(f), (f.value, f.conjugate), strict=True))
    assert any(extent in REACH for extent, _ in claims)
    for extent, value in claims:
        if extent in REACH:
            assert np.isfinite([value(REACH[extent] * x) for x in DIRECTIONS]).all()


def test_a_subclass_inherits_no_such_claim():
    class Positive(jb.L2):
        def value(self, x):
            return super().value(x) + jb.Box(1.0, np.inf).value(x)

    assert extents(Positive()) == (Extent.UNKNOWN, Extent.UNKNOWN)
