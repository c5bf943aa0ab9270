"""The min-plus rule: for J = min Jᵢ, the optimum is the least of the pieces' optima.

The `dual` of the params holds, stack by stack, the params of every piece, which bound it below.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...convex.priors.piecewise import Stack
from ...core.certificate import Finding
from ...core.control_flow import select
from ...core.problem import Face


class Pieces(eqx.Module):
    """The convex problems that make up a `LaxOleinik` problem."""

    problem: Any

    def stacks(self) -> list[Stack]:
        """Those of its J."""
        return self.problem.function.stacks(self.problem.point)

    def convex(self, stack: Stack, number: Array) -> Any:
        """One piece, without its offset."""
        return self.problem.with_function(stack.at(number))

    def each(self, function: Callable[..., Any], *arguments: Any) -> tuple:
        """`function(piece, *arguments)` for every piece."""

        def over(stack: Stack, *arguments: Any) -> Any:
            def one(number: Array, *arguments: Any) -> Any:
                return function(self.convex(stack, number), *arguments)

            return jax.vmap(one)(stack.numbers(), *arguments)

        return tuple(map(over, self.stacks(), *arguments))

    def split(self, params: Any) -> tuple:
        """The params of every piece, with the answer's own u in the active one."""

        def placed(stack: Stack, own: Any) -> Any:
            def one(number: Array, own: Any) -> Any:
                return _with_u(own, jnp.where(number == params.piece, params[0], own[0]))

            return jax.vmap(one)(stack.numbers(), own)

        return tuple(map(placed, self.stacks(), params.dual))

    def least(self, answers: tuple) -> tuple[Any, Finding]:
        """The best of the pieces' answers."""
        duals, findings = zip(*answers, strict=True)
        every = self._joined(findings)
        piece = _best(every)
        own = [_taken(stack, dual, piece) for stack, dual in zip(self.stacks(), duals, strict=True)]
        return self.chosen(own, duals, piece), _finding(every, piece)

    def examine(self, params: Any) -> Finding:
        """The certificate of the whole problem."""
        return _finding(self._joined(self.each(_examine, self.split(params))), params.piece)

    def at_best_piece(self, params: Any) -> Any:
        """The params, with the piece that is least at their u."""
        findings = self.each(lambda p, own: _examine(p, _with_u(own, params[0])), params.dual)
        return params._replace(piece=_best(self._joined(findings)))

    def chosen(self, candidates: list, duals: tuple, piece: Array) -> Any:
        """The whole problem's params, given those of one piece of each stack."""
        best = candidates[0]._replace(dual=None)
        for stack, own in zip(self.stacks()[1:], candidates[1:], strict=True):
            best = select(piece >= stack.first, own._replace(dual=None), best)
        return best._replace(dual=duals, piece=piece)

    def _joined(self, findings: tuple) -> Finding:
        every = jax.tree.map(lambda *parts: jnp.concatenate(parts), *findings)
        numbers = jnp.arange(len(every.infeasible), dtype=jnp.int32)
        value = every.certificate.value + jax.vmap(self.problem.function.offset)(numbers)
        return every._replace(certificate=every.certificate._replace(value=value))


class PiecesFace(Face):
    """The face of the active piece. Which stack holds it is traced, so each has a candidate."""

    point: tuple
    faces: tuple[Face, ...]
    answer: Any

    @classmethod
    def at(cls, pieces: Pieces, params: Any) -> "PiecesFace":
        """For a solution."""

        def face(stack: Stack, own: Any) -> Face:
            piece = pieces.convex(stack, _nearest(stack, params.piece))
            return piece.face(_taken(stack, own, params.piece))

        faces = tuple(map(face, pieces.stacks(), params.dual))
        return cls(tuple(face.point for face in faces), faces, params)

    def _each(self, problem: Any, method: str, points: tuple) -> list:
        pieces, piece = Pieces(problem), self.answer.piece
        return [
            getattr(face, method)(pieces.convex(stack, _nearest(stack, piece)), point)
            for stack, face, point in zip(pieces.stacks(), self.faces, points, strict=True)
        ]

    def lagrangian(self, problem: Any, point: PyTree) -> Array:
        piece, values = self.answer.piece, self._each(problem, "lagrangian", point)
        active = (_nearest(stack, piece) == piece for stack in Pieces(problem).stacks())
        terms = (jnp.where(counts, value, 0) for counts, value in zip(active, values, strict=True))
        return functools.reduce(jnp.add, terms, problem.function.offset(piece))

    def solve(self, problem: Any, rhs: PyTree) -> PyTree:
        return tuple(self._each(problem, "solve", rhs))

    def params(self, problem: Any, point: PyTree) -> PyTree:
        candidates = self._each(problem, "params", point)
        return Pieces(problem).chosen(candidates, self.answer.dual, self.answer.piece)


def _examine(problem: Any, params: Any) -> Finding:
    return problem.examine(params)


def _with_u(params: Any, u: Array) -> Any:
    return params._replace(**{params._fields[0]: u})


def _nearest(stack: Stack, piece: Array) -> Array:
    return jnp.clip(piece, stack.first, stack.first + stack.size - 1)


def _taken(stack: Stack, tree: PyTree, piece: Array) -> PyTree:
    return jax.tree.map(lambda x: x[_nearest(stack, piece) - stack.first], tree)


def _best(every: Finding) -> Array:
    """The piece with the least upper bound. A value is one only if its point is feasible."""
    value, gap, infeasibility = every.certificate
    upper = jnp.minimum(value + jnp.where(infeasibility > 0, gap, 0), jnp.finfo(value.dtype).max)
    return jax.lax.argmin(jnp.where(every.infeasible, jnp.inf, upper), 0, jnp.int32)


def _finding(every: Finding, piece: Array) -> Finding:
    """The scale is that of the active piece, which its offset does not inflate."""
    value, gap, infeasibility = every.certificate

    def widest(gap: Array) -> Array:
        below = jnp.where(jnp.isinf(gap), jnp.inf, value[piece] - value + gap)
        return jnp.maximum(gap[piece], jnp.max(jnp.where(every.infeasible, 0, below)))

    return Finding.of(
        value[piece],
        widest(gap),
        infeasibility[piece],
        scale=every.certificate.scale[piece],
        estimate=widest(every.estimate),
        noise=every.noise[piece],
        contradicted=jnp.any(every.contradicted),
        unbounded=jnp.any(every.unbounded),
        infeasible=jnp.all(every.infeasible),
    )
