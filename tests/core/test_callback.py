import jax
import numpy as np

import jaxopt_bregman as jb
from jaxopt_bregman.core import callback


def test_a_solve_with_a_callback_is_the_same_solve_however_it_is_cut_up(monkeypatch):
    monkeypatch.setattr(callback, "_LONGEST", 3)  # So that the record wraps around.
    problem, seen = jb.MatrixGame(np.random.default_rng(0).normal(size=(3, 3))), []
    whole = jax.device_get(jb.solve(problem, history=True))
    cut = callback.solve_with_callback(problem, lambda *report: seen.append(report))
    count = int(whole.num_steps) + 1
    assert cut.num_steps == whole.num_steps > 3 and len(seen) > 1
    assert seen[-1] == (cut.num_steps, cut.gap)
    np.testing.assert_allclose(cut.history, np.array(whole.history)[:, :count], atol=1e-12)
    np.testing.assert_allclose(cut.params.row, whole.params.row, atol=1e-12)
