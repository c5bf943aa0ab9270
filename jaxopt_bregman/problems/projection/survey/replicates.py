"""Calibrating the replicates of a sample anew, many at a time.

A replicate is so like the sample that the sample's Hessian nearly serves for it. So all take BFGS
steps from the sample's multipliers, and a step costs two matrix products for the whole batch. The
weights of any multipliers are optimal for the totals that they reach, so a replicate is done when
those are the targets. One that is left over gets a solve of its own, which can prove it infeasible.
"""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ....core.compilation import compiled_lightly
from ....core.padding import grown, with_fields
from ....core.request import make_request
from ....core.solve import solved
from ....core.status import Status
from ....numerics.algebra import dot, ratio
from ..problem import BregmanProjection
from .cells import Cells
from .weighting import Linearization, grown_problem, in_float64

_TOL = 1e-9  # Of each target, relative to the sum of its terms' magnitudes.
_MOST_STEPS = 60
_ENTRIES, _LARGEST_BATCH = 2**19, 32


@dataclasses.dataclass(frozen=True, eq=False)
class ReplicateWeights:
    """The variance of an estimate is Σ scales·(its value under a column − its own value)².

    Attributes:
        weights: A row for each row of the data, and a column for each replicate.
        scales: One for each replicate. R's survey calls them `rscales`.
        failed: The replicates that could not be calibrated. Their columns are NaN.
    """

    weights: np.ndarray
    scales: np.ndarray
    failed: np.ndarray


class Recalibrated(NamedTuple):
    """A row of `weights` for each replicate, which is NaN unless its status is CONVERGED."""

    weights: np.ndarray
    statuses: np.ndarray


def recalibrated(start: Linearization, counts: Iterator[np.ndarray], number: int) -> Recalibrated:
    """For a `number` of vectors that say how often each weight counts."""
    if (cells := Cells.of(start.weighting)) is None:
        return _in_batches(start, counts, number)
    weights = np.empty((number, len(cells.codes)))
    sums = np.empty((number, len(cells.weighting.reference)))
    for k, own in enumerate(counts):
        sums[k] = np.bincount(cells.codes, np.multiply(own, start.weighting.reference, weights[k]))
    merged = start._replace(weighting=cells.weighting, rates=np.bincount(cells.codes, start.rates))
    found = _in_batches(merged, iter(sums / _or_one(cells.weighting.reference)), number)
    for own, factors in zip(weights, found.weights / _or_one(sums), strict=True):
        own *= factors[cells.codes]
    return Recalibrated(weights, found.statuses)


def _or_one(sums: np.ndarray) -> np.ndarray:
    return np.where(sums > 0, sums, 1)


def _in_batches(start: Linearization, counts: Iterator[np.ndarray], number: int) -> Recalibrated:
    weighting, length = start.weighting, len(start.rates)
    result = Recalibrated(np.empty((number, length)), np.full(number, Status.CONVERGED))
    with in_float64():
        problem = grown_problem(weighting)
        width = max(len(problem.reference), start.inverse.size)
        shape = min(max(_ENTRIES // width, 1), _LARGEST_BATCH), len(problem.reference)
        for first in range(0, number, shape[0]):
            own = np.stack(list(itertools.islice(counts, shape[0])))
            shifts = grown(weighting.shifts(own), (shape[0], len(start.sides)))
            facts: tuple[Any, Any, Any] = start.multipliers, start.sides, start.inverse
            found, met = map(np.asarray, _in_batch(problem, *facts, grown(own, shape, 1), shifts))
            result.weights[first : first + len(own)] = found[: len(own), :length]
            for k in np.flatnonzero(~met[: len(own)]):
                result.weights[first + k], result.statuses[first + k] = _alone(start, own[k])
    return result


class _Iterate(NamedTuple):
    """Each field has a row for each replicate."""

    y: Array
    miss: Array
    inverse: Array
    length: Array  # That of the next step, as a share of the quasi-Newton one.


@compiled_lightly
def _in_batch(
    problem: BregmanProjection, y: Array, sides: Array, inverse: Array, counts: Array, shifts: Array
) -> tuple[Array, Array]:
    """The weights on the sample's own face, and whether each replicate's answer is there."""
    model = problem.projection()
    whole = model.objective.point(model.rows.adjoint(y))
    room = _TOL * model.rows.magnitudes(jnp.abs(whole))[None]
    goals, active = model.bound(sides)[None] + shifts, (sides != 0)[None]

    def weights(y: Array) -> tuple[Array, Array]:
        x = jax.vmap(model.objective.point)(dot(y, problem.A))
        x = jnp.where(counts > 0, counts * x, 0)
        return x, jax.vmap(model.rows.apply)(x)

    def is_met(now: _Iterate) -> Array:
        return jnp.all(jnp.abs(now.miss) <= room, axis=1)

    def step(carry: tuple[_Iterate, Array, Array, Array]) -> tuple[_Iterate, Array, Array, Array]:
        old, *_, steps = carry
        move = jnp.where(is_met(old), 0, old.length)[:, None] * jax.vmap(dot)(old.inverse, old.miss)
        x, reached = weights(old.y + move)
        miss = jnp.where(active, goals - reached, 0)
        new = jax.vmap(_judged)(old, move, miss)
        return new._replace(miss=jnp.where(steps == 0, miss, new.miss)), x, reached, steps + 1

    def going(carry: tuple[_Iterate, Array, Array, Array]) -> Array:
        return (carry[3] == 0) | ((carry[3] < _MOST_STEPS) & ~jnp.all(is_met(carry[0])))

    zeros, ones = jnp.zeros_like(shifts), jnp.ones_like(shifts[:, 0])
    y = zeros + jnp.where(active, y[None], 0)
    start = _Iterate(y, zeros, ones[:, None, None] * inverse[None], ones)
    end, x, reached, _ = jax.lax.while_loop(going, step, (start, counts, zeros, jnp.int32(0)))
    reached -= shifts
    within = (reached >= model.lower[None] - room) & (reached <= model.upper[None] + room)
    pushing = (model.lower == model.upper)[None] | (sides[None] * end.y >= 0)
    return x, is_met(end) & jnp.all(within & pushing, axis=1)


def _judged(old: _Iterate, move: Array, miss: Array) -> _Iterate:
    """A move that the dual's slope shows to be far too long is taken back, and shortened."""
    response = old.miss - miss
    rate, expected = ratio(1, dot(response, move)), dot(old.inverse, response)
    mixed = jnp.outer(move, expected)
    learnt = (1 + rate * dot(response, expected)) * jnp.outer(move, move) - mixed - mixed.T
    good = dot(miss, move) >= -dot(old.miss, move)
    new = _Iterate(old.y + move, miss, old.inverse + rate * learnt, jnp.ones_like(old.length))
    return jax.tree.map(
        lambda a, b: jnp.where(good, a, b), new, old._replace(length=old.length / 4)
    )


def _alone(start: Linearization, counts: np.ndarray) -> tuple[np.ndarray, int]:
    """The same projection, in which each column and each term counts so many times."""
    own, shift = start.weighting, start.weighting.shifts(counts)
    divergence = own.problem().divergence
    factors = np.where(counts > 0, counts, 1)
    factors *= 1 if divergence.weights is None else np.asarray(divergence.weights)
    problem = own._replace(
        matrix=own.matrix * counts,
        sides={name: side + shift for name, side in own.sides.items()},
        divergence=with_fields(divergence, weights=jax.device_put(factors)),
    ).problem()
    init = own.reference, start.multipliers
    solution = solved(problem, make_request(problem, tol=_TOL, init=init))
    status = int(solution.status)
    return counts * np.asarray(solution.params.x) * (np.nan if status else 1), status
