"""The cost of a PDHG step beside its two bare matrix-vector products."""

import functools
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

import jaxopt_bregman as jb

from .glm.cases import make_case
from .harness import Entrant, Table, duration, race, table, times

_SIZE, STEPS = 5000, 64


@jax.jit
def _products(matrix: Array, x: Array) -> Array:
    return jax.lax.fori_loop(0, STEPS, lambda _, x: (matrix @ x) @ matrix / (4 * _SIZE), x)


@eqx.filter_jit
def steps_of(solver: jb.Solver, problem: jb.Problem, state: Any) -> Any:
    return jax.lax.fori_loop(0, STEPS, lambda _, state: solver.step(problem, state), state)


def report() -> Iterator[Table]:
    case = make_case(_SIZE, _SIZE, 0.0, False)
    problem = jb.GLM(case.X, case.y, radius=10.0, fit_intercept=False)
    calls = {"products": functools.partial(_products, problem.X, jnp.ones(_SIZE))}
    for name, solver in {"adaptive": jb.PDHG(), "as published": jb.PDHG(adaptive=False)}.items():
        calls[name] = functools.partial(
            steps_of, solver, problem, eqx.filter_jit(solver.init)(problem)
        )
    jax.block_until_ready([call() for call in calls.values()])
    timings = race({k: Entrant(lambda f=f: jax.block_until_ready(f())) for k, f in calls.items()})
    bare = timings.pop("products").seconds
    rows = [
        [name, duration(step / STEPS), duration(bare / STEPS), times(step / bare)]
        for name, (step, _) in timings.items()
    ]
    yield table(f"A PDHG step at {_SIZE} × {_SIZE}", ["PDHG", "step", "products", "ratio"], rows)
