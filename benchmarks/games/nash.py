"""A large game without a temperature, beside its linear programme in MPAX and in HiGHS."""

import functools
from collections.abc import Iterator
from typing import Any

import jax
import mpax
import numpy as np
from scipy.optimize import linprog

import jaxopt_bregman as jb

from ..harness import TOLERANCES, Entrant, Table, Timing, loosest, race, speedup, stopwatch, table
from .case import gap, random_payoff
from .programme import programme_of, strategies_by

SIZE, EXPLOITABILITY = 2000, 1e-4
_TIME_LIMIT = 180.0


def report() -> Iterator[Table]:
    header = ["precision", "first call", "ours", "MPAX, first call", "MPAX"]
    rows = [_row(random_payoff(SIZE, SIZE).astype(dtype)) for dtype in (np.float32, np.float64)]
    yield table("A Nash equilibrium", [*header, "HiGHS, interior point"], rows)


def _row(payoff: np.ndarray, methods: tuple[str, ...] = ("highs-ipm",)) -> list[object]:
    def accurate(strategies: Any) -> bool:
        return gap(payoff.astype(float), 0, *map(np.float64, strategies[:2])) <= EXPLOITABILITY

    def run(tol: float) -> Any:
        return jax.block_until_ready(jb.solve(jb.MatrixGame(payoff), tol=tol)).params

    first, solution = stopwatch(lambda: jax.block_until_ready(jb.solve(jb.MatrixGame(payoff))))
    wide = payoff.dtype == np.float64
    with jax.enable_x64(wide):
        peers = [_mpax(payoff, kind, accurate) for kind in (mpax.r2HPDHG, mpax.raPDHG)]
        entrants = {"ours": loosest(run, accurate, [0.99 * EXPLOITABILITY / float(solution.scale)])}
        own, *theirs = race(entrants | {str(k): x for k, (_, x) in enumerate(peers)}).values()
    best = min(range(2), key=lambda k: (not theirs[k].accurate, theirs[k].seconds))
    highs = [speedup(_highs(payoff, method), own) if wide else "" for method in methods]
    return [
        payoff.dtype,
        Timing(first),
        own,
        Timing(peers[best][0]),
        speedup(theirs[best], own),
        *highs,
    ]


def _mpax(payoff: np.ndarray, kind: Any, accurate: Any) -> tuple[float, Entrant]:
    """Its first call, and the call at the loosest tolerance. The programme is that of `_highs`."""

    @functools.partial(jax.jit, static_argnums=1)
    def solve(payoff: Any, tol: float) -> tuple[Any, Any]:
        solver = kind(eps_abs=tol, eps_rel=tol, iteration_limit=20_000)
        return strategies_by(solver, programme_of(payoff))

    def run(tol: float) -> Any:
        return jax.block_until_ready(solve(payoff, tol))

    entrant = loosest(run, accurate, TOLERANCES[4:12])
    solve.clear_cache()
    return stopwatch(entrant.run)[0], entrant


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
