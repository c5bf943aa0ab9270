"""Steps on strips of an image against steps on all of it."""

import jax
import numpy as np
import pytest

import jaxopt_bregman as jb
from jaxopt_bregman.numerics.tuning import TUNINGS

ROWS = 203  # The strips do not divide them evenly.
uniform = np.random.default_rng(0).uniform


@pytest.mark.parametrize(
    ("shape", "options"),
    [
        ((ROWS,), {"weights": uniform(size=ROWS - 1)}),
        ((ROWS, 5), {"weights": uniform(size=(ROWS, 5))}),
        ((ROWS, 4, 3), {"isotropic": True, "channel_axis": -1, "couple_channels": True}),
        ((ROWS, 5), {"isotropic": True, "weights": (uniform(size=(ROWS - 1, 5)), 0.5)}),
    ],
)
@pytest.mark.exhaustive
def test_strips_give_the_steps_of_the_whole_image(shape, options, monkeypatch):
    observed = np.random.default_rng(1).normal(size=shape)
    problem, solver = jb.Denoise(observed, jb.TotalVariation(**options), t=8), jb.AcceleratedDual()
    start = whole = solver.init(problem)
    step = jax.jit(solver.step)
    for _ in range(solver.check_every):
        whole = step(problem, whole)

    monkeypatch.setitem(TUNINGS, "cpu", TUNINGS["cpu"]._replace(strip_bytes=observed.nbytes // 4))
    traced = jax.jit(solver.advance).trace(problem, start, np.int32(solver.check_every))
    assert "dynamic_update_slice" in str(traced.jaxpr)
    found = traced.lower().compile()(problem, start, np.int32(solver.check_every))
    for a, b in zip(*map(jax.tree.leaves, (found, whole)), strict=True):
        np.testing.assert_allclose(a, b, rtol=0, atol=1e-12)
