"""A large game without a temperature, beside the linear programme in SciPy's HiGHS."""

from collections.abc import Iterator

import jax
import numpy as np
from scipy.optimize import linprog

import jaxopt_bregman as jb

from ..harness import Entrant, Timing, race, speedup, stopwatch, table
from .case import gap, random_payoff

SIZE, EXPLOITABILITY = 2000, 1e-4
_TIME_LIMIT = 180.0


def report() -> Iterator[str]:
    payoff = random_payoff(SIZE, SIZE)
    game = jb.MatrixGame(payoff)

    def run() -> jb.Solution:
        return jax.block_until_ready(jb.solve(game, tol=EXPLOITABILITY))

    first, solution = stopwatch(run)
    accurate = gap(payoff, 0, *solution.params[:2]) <= EXPLOITABILITY
    own = race({"ours": Entrant(run, accurate)})["ours"]
    peers = [speedup(_highs(payoff, method), own) for method in ("highs-ipm", "highs-ds")]
    header = ["n", "first call", "ours", "HiGHS, interior point", "HiGHS, dual simplex"]
    yield table("A Nash equilibrium", header, [[SIZE, Timing(first), own, *peers]])


def _highs(payoff: np.ndarray, method: str) -> Timing:
    """min v with payoff·column <= v. The multipliers are the row strategy."""
    tolerances = ("ipm_optimality", "primal_feasibility", "dual_feasibility")
    options = {f"{name}_tolerance": EXPLOITABILITY / 10 for name in tolerances}
    seconds, result = stopwatch(
        lambda: linprog(
            np.append(np.zeros(SIZE), 1),
            A_ub=np.hstack([payoff, -np.ones((SIZE, 1))]),
            b_ub=np.zeros(SIZE),
            A_eq=np.append(np.ones(SIZE), 0)[None],
            b_eq=[1],
            bounds=[(0, None)] * SIZE + [(None, None)],
            method=method,
            options=options | {"time_limit": _TIME_LIMIT, "presolve": False},
        )
    )
    if not result.success:
        return Timing(seconds, accurate=False)
    exploitability = gap(payoff, 0, -result.ineqlin.marginals, result.x[:-1])
    return Timing(seconds, exploitability <= EXPLOITABILITY)
