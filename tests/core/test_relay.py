"""One method hands over to another, in a plain call and inside one loop."""

import jax
import numpy as np
import pytest

import jaxopt_bregman as jb
from jaxopt_bregman.core.relay import Relay

pytestmark = pytest.mark.exhaustive


def silent_duel(times):
    """Its value is zero, by symmetry."""
    a = np.linspace(0, 1, times, dtype=np.float32)[:, None]
    return jb.MatrixGame(np.sign(a.T - a) * a * a.T + (a - a.T))


@pytest.mark.parametrize("solve", [jb.solve, jax.jit(jb.solve)], ids=["plain", "jit"])
def test_the_default_finishes_a_large_silent_duel_in_float32(solve):
    solution = solve(silent_duel(301))
    assert abs(solution.value) <= solution.gap <= 1e-4 and solution.num_steps < 4300
    assert solution.converged or solve is not jb.solve  # The last digit may take float64.


def test_the_history_and_the_limit_on_steps_cover_both_methods():
    relay = Relay(jb.PDHG(check_every=1), jb.PathFollowing(), after=6)
    solution = jb.solve(silent_duel(41), relay, history=True, max_steps=99)
    steps = np.asarray(solution.history.steps)
    assert solution.num_steps > 6 and steps[steps >= 0].tolist() == [*range(solution.num_steps + 1)]
    with pytest.warns(jb.ConvergenceWarning, match="PDHG with PathFollowing.*after 7 steps"):
        cut = jb.solve(silent_duel(41), relay, max_steps=7)
    assert cut.gap <= np.min(solution.history.gap[:6])
