"""Logistic regression on a sparse matrix. Every solver is given the layout that it works in."""

import dataclasses
from collections.abc import Iterator

import jax
import numpy as np
import scipy.sparse

import jaxopt_bregman as jb

from ..harness import duration, extra_memory, race, speedup, stopwatch, table
from .cases import GAP, Case
from .solvers import enter, liblinear, skglm

SAMPLES, FEATURES, ENTRIES = 20_000, 50_000, 2_000_000


def report() -> Iterator[str]:
    header = ["entries", "non-zeros", "ours", "skglm", "liblinear", "building", "first call"]
    rows = [_row(name) for name in ("Gaussian", "word counts")]
    yield table("A sparse matrix, at 0.05 of l1_max", [*header, "bytes per entry"], rows)


def make_case(name: str) -> Case:
    """Entries in random places; or tf-idf rows of unit length, with words drawn by Zipf's law."""
    rng, shape = np.random.default_rng(0), (SAMPLES, FEATURES)
    if name == "Gaussian":
        density, values = ENTRIES / (SAMPLES * FEATURES), rng.standard_normal
        X = scipy.sparse.random_array(shape, density=density, rng=rng, data_sampler=values).tocsr()
    else:
        odds, draws = 1 / np.arange(10, FEATURES + 10), round(1.06 * ENTRIES)
        places = rng.integers(SAMPLES, size=draws), rng.choice(FEATURES, draws, p=odds / odds.sum())
        X = scipy.sparse.coo_array((np.ones(draws), np.int32(places)), shape).tocsr()
        X = X * np.log(SAMPLES / (1 + (X > 0).sum(axis=0)))
        X = (X / np.sqrt((X * X).sum(axis=1))[:, None]).tocsr()
    predictor = X @ (rng.standard_normal(FEATURES) * (rng.random(FEATURES) < 0.05))
    return Case(X, np.sign(10 * predictor / predictor.std() + rng.standard_normal(SAMPLES)), False)


def _row(name: str) -> list[object]:
    case = make_case(name)
    grid = [0.05 * case.l1_max]

    def build() -> jb.GLM:
        return jax.block_until_ready(jb.GLM(case.X, case.y, fit_intercept=False))

    problem = dataclasses.replace(build(), l1=grid[0])

    def ours(_: object = None, tol: float = GAP) -> list:
        return [jax.device_get(jb.solve(problem, tol=tol).params)]

    first, ((coef, _),) = stopwatch(ours)
    entrants = {"ours": enter(ours, case, grid, [GAP])}
    entrants |= {peer.__name__: enter(peer(case), case, grid) for peer in (skglm, liblinear)}
    own, *peers = race(entrants).values()
    memory = sum(x.nbytes for x in jax.tree.leaves(problem.X)) + extra_memory(ours)
    cells = [duration(stopwatch(build)[0]), duration(first), f"{memory / case.X.nnz:.0f}"]
    return [name, np.count_nonzero(coef), own, *(speedup(peer, own) for peer in peers), *cells]
