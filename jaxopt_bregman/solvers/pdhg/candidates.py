"""Choosing the answer between the last iterate and the weighted mean.

Rounding makes the averaged products drift. They may choose an answer, but not end a run, so a mean
that wins by them is examined again with fresh products. All of these are turns of one loop, since
the certificate is most of the program and is then compiled once.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...core.certificate import Finding
from ...core.control_flow import batch_max
from ...numerics.algebra import scale
from .player import Player, Role
from .saddle import Saddle

_LAST, _MEAN, _AFRESH = range(3)


class _Contest(NamedTuple):
    turn: Array
    answer: tuple[PyTree, Finding]
    doubted: Array  # Whether the mean has won by its averaged products.


def best_candidate(
    problem: Any,
    saddle: Saddle,
    roles: tuple[Role, Role],
    players: tuple[Player, Player],
    tol: Array,
    mean_is_due: Array,
) -> tuple[PyTree, Finding]:
    """The better of the two, examined. The `roles` and `players` are the primal and the dual one.

    Fresh products are taken for a mean that meets `tol`, and for any other if `mean_is_due`.
    """
    primal, dual = players
    candidates = [
        lambda: (primal.point, dual.point, primal.push, dual.push),
        lambda: (primal.mean, dual.mean, primal.mean_push, dual.mean_push),
    ]
    if saddle.reuses_products:
        candidates.append(
            lambda: (primal.mean, dual.mean, roles[0].push(primal.mean), roles[1].push(dual.mean))
        )

    @jax.jit  # So that the trace which finds the shapes serves the loop too.
    def examine(turn: Array) -> tuple[PyTree, Finding]:
        x, y, minus_forward, backward = jax.lax.switch(turn, candidates)
        return saddle.examine(problem, x, y, (scale(-1, minus_forward), backward))

    def take_turn(old: _Contest) -> _Contest:
        new, kept = examine(old.turn), old.answer[1]
        wins = (old.turn == _MEAN) & _mean_is_better(new[1], kept, tol)
        doubted = old.doubted
        if saddle.reuses_products:
            due = (new[1].certificate.error <= tol) | mean_is_due
            doubted |= wins & due & ~(kept.certificate.error <= tol)
            wins = (old.turn == _AFRESH) & doubted
        params, finding = jax.lax.cond((old.turn == _LAST) | wins, lambda: new, lambda: old.answer)
        finding = finding._replace(deferred=kept.deferred | new[1].deferred)
        return _Contest(old.turn + 1, (params, finding), doubted)

    def running(contest: _Contest) -> Array:
        return contest.turn < _AFRESH + batch_max(contest.doubted).astype(jnp.int32)

    first = jnp.int32(_LAST)
    blank = jax.tree.map(jnp.zeros_like, examine.eval_shape(first))
    return jax.lax.while_loop(running, take_turn, _Contest(first, blank, jnp.bool_(False))).answer


def _mean_is_better(mean: Finding, last: Finding, tol: Array) -> Array:
    error, own_error = mean.certificate.error, last.certificate.error
    # Gaps at the level of rounding no longer tell which point is nearer.
    settled = last.estimated_error * last.certificate.scale < 2 * last.noise
    closer = (mean.estimated_error < last.estimated_error) & ~settled
    better = jnp.where(jnp.minimum(error, own_error) <= tol, error < own_error, closer)
    return mean.contradicted | (better & ~last.contradicted)
