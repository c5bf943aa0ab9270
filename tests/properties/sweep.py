"""Solving one compiled problem for many flaws, seeds, scales and stopping rules."""

import dataclasses
import functools
import itertools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import jax
import jax.numpy as jnp
import numpy as np

import jaxopt_bregman as jb
from tests.conic import ACCURACY
from tests.properties.draws import FLAWS, WIDEST, Instance, Scale

ROUNDINGS = 8  # Of the objective's terms, by which a gap may fall short: as in `assert_brackets`.
REACHES = (0, 10, WIDEST, WIDEST, WIDEST)  # Each problem is solved once in such units.
CUTS = (0, 1, 3, 40)
FIRST_ORDER = 2000  # Steps.


@dataclasses.dataclass(frozen=True, eq=False)
class Family:
    build: Callable  # From keyword arrays to a problem.
    draw: Callable  # See `draws`.
    solver: jb.Solver | None = None
    max_steps: int = 200
    float64_tol: float = 1e-6  # The default.

    @property
    def converging(self):
        """The least share of the scaled problems that must be solved.

        This keeps a solver that never claims anything from passing. Blahut–Arimoto can need far
        more steps than it is given here, so it may end unfinished more often, if it says so.
        """
        return 0.5 if isinstance(self.solver, jb.BlahutArimoto) else 0.9


class Run(NamedTuple):
    label: str
    reach: int
    instance: Instance
    max_steps: int
    tol: float
    value: float
    gap: float
    infeasibility: float
    scale: float
    status: jb.Status
    num_steps: int
    finite: bool  # Whether all of the params are.

    def __str__(self):
        return (
            f"{self.label}, max_steps={self.max_steps}, tol={self.tol:g}: {self.status.name} after "
            f"{self.num_steps} steps, value={self.value:.9g}, optimum={self.instance.optimum:.9g}, "
            f"gap={self.gap:.9g}, unit={self.instance.unit:.3g}, "
            f"scale={self.scale:.3g}"
        )


@functools.cache
def instances(family, shape, seeds):
    """Triples (label, reach, instance). A problem that the oracle is unsure of is left out."""
    found = []
    for seed, (number, flaw) in itertools.product(range(seeds), enumerate(FLAWS)):
        rng = np.random.default_rng([seed, number])
        try:
            with warnings.catch_warnings(action="ignore"):
                rescaled = family.draw(rng, flaw, shape)
        except (AssertionError, cp.SolverError):
            continue
        for k, reach in enumerate(REACHES):
            found.append((f"seed {seed}, {flaw}, scale {k}", reach, rescaled(Scale(rng, reach))))
    assert len(found) >= 0.75 * seeds * len(FLAWS) * len(REACHES)
    return found


def sweep(family, shape, dtype, seeds):
    """Runs that are cut short, one to the default tolerance, and one until precision runs out."""

    @jax.jit
    def solve(arrays, max_steps, tol):
        sol = jb.solve(family.build(**arrays), family.solver, max_steps=max_steps, tol=tol)
        finite = jnp.stack([jnp.isfinite(x).all() for x in jax.tree.leaves(sol.params)]).all()
        return sol.value, sol.gap, sol.infeasibility, sol.scale, sol.status, sol.num_steps, finite

    default = family.float64_tol if dtype == np.float64 else 1e-4
    rules = [*((cut, 0.0) for cut in CUTS), (family.max_steps, default), (family.max_steps, 0.0)]
    runs = []
    for label, reach, instance in instances(family, shape, seeds):
        arrays = {name: np.asarray(x, dtype) for name, x in instance.arrays.items()}
        for max_steps, tol in rules:
            *bounds, status, steps, finite = (
                np.asarray(x).item() for x in solve(arrays, np.int32(max_steps), dtype(tol))
            )
            setting = label, reach, instance, max_steps, tol
            runs.append(Run(*setting, *bounds, jb.Status(status), steps, finite))
    return runs


def fault(run, dtype):
    """The promise that a run breaks, if any. Every problem drawn has a finite optimum."""
    _, optimum, unit, terms = run.instance
    if run.status not in (
        jb.Status.CONVERGED,
        jb.Status.OUT_OF_STEPS,
        jb.Status.STALLED,
        jb.Status.UNPROVEN,
    ):
        return "a wrong status"
    if run.num_steps > run.max_steps:
        return "too many steps"
    error = abs(run.value - optimum) - ACCURACY * unit
    rounding = ROUNDINGS * float(np.finfo(dtype).eps) * max(unit, terms, abs(optimum))
    if not (run.gap == np.inf or error <= run.gap + rounding):
        return "a gap below the error"
    if run.status == jb.Status.CONVERGED:
        # Here only the rounding of the value itself is an excuse, not that of its terms.
        tol = run.tol + ROUNDINGS * float(np.finfo(dtype).eps)
        slack = ROUNDINGS * float(np.finfo(dtype).eps) * abs(run.value)
        met = max(error - slack, run.gap) <= tol * run.scale and run.infeasibility <= tol
        # In the units of the data, the yardstick is that of a problem of size one.
        met &= run.scale <= 2 * max(unit, terms, abs(optimum))
        return None if met and run.finite else "false convergence"
    return None


def could_converge(run, dtype):
    """Whether a run had all of its steps, and a tolerance well above the rounding of its terms."""
    _, optimum, unit, terms = run.instance
    rounding = ROUNDINGS * float(np.finfo(dtype).eps) * max(unit, terms)
    return run.tol * max(1, abs(optimum)) > 8 * rounding


def share_converged(runs):
    return np.mean([run.status == jb.Status.CONVERGED for run in runs])
