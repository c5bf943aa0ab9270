"""Minima of convex functions (Langlois, 2022, section 4.4.1)."""

import abc
import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...core.arrays import as_scalar, as_spread
from ...core.checks import Check, finite, non_negative
from ...core.dlpack import imported
from ...numerics.operators import LinearOperator
from ..function import ConvexFunction
from ..penalties import L1, SquaredNorm
from .composite import Composed, Composite, Prior, as_prior, prior_checks

MAX_EDGES = 16


class Stack(NamedTuple):
    """Pieces of one structure, for `vmap`. `at` takes their numbers, which begin at `first`."""

    first: int
    size: int
    at: Callable[[Array], Any]

    def numbers(self) -> Array:
        """Those of all its pieces."""
        return self.first + jnp.arange(self.size, dtype=jnp.int32)


def stacked(pieces: Sequence[Any]) -> list[Stack]:
    """Runs of pieces that differ only in the values of their arrays, so each is compiled once."""

    def kind(piece: Any) -> Any:
        leaves, structure = jax.tree.flatten(piece)
        return structure, [(x.shape, x.dtype) if eqx.is_array(x) else x for x in leaves]

    def stack(first: int, run: list[Any]) -> Stack:
        def at(number: Array) -> Any:
            def pick(*leaves: Any) -> Any:
                alone = len(leaves) == 1 or not eqx.is_array(leaves[0])
                return leaves[0] if alone else jnp.stack(leaves)[number - first]

            return jax.tree.map(pick, *run)

        return Stack(first, len(run), at)

    runs = [list(run) for _, run in itertools.groupby(pieces, kind)]
    return list(map(stack, itertools.accumulate(map(len, runs), initial=0), runs))


class Piecewise(Prior):
    """The least of several convex functions, each plus a constant."""

    @abc.abstractmethod
    def stacks(self, like: Array) -> list[Stack]:
        """The convex functions."""

    @abc.abstractmethod
    def offset(self, number: Array) -> Array:
        """The constant of a piece."""


class Minimum(Piecewise):
    """The least of `pieces[i]` + `offsets[i]`: a prior or initial datum that need not be convex.

    Args:
        pieces: A list of convex functions or priors.
        offsets: A number, or one per piece.
    """

    pieces: Any
    offsets: Any = 0.0

    def prepared(self, name: str, like: Array) -> Self:
        if not isinstance(self.pieces, list | tuple) or not self.pieces:
            raise TypeError(f"{name}.pieces must be a non-empty list, but is {self.pieces!r}.")
        pieces = tuple(as_prior(f"{name}.pieces[{k}]", f, like) for k, f in enumerate(self.pieces))
        for k, piece in enumerate(pieces):
            if not isinstance(piece, ConvexFunction | Composite):
                raise TypeError(f"{name}.pieces[{k}] is a {type(piece).__name__}, so not convex.")
        offsets = as_spread(f"{name}.offsets", self.offsets, len(pieces), like.dtype, "piece")
        return type(self)(pieces, offsets)

    def checks(self, name: str) -> list[Check]:
        own = (prior_checks(f"{name}.pieces[{k}]", f) for k, f in enumerate(self.pieces))
        return [*itertools.chain(*own), finite(f"{name}.offsets", self.offsets)]

    def stacks(self, like: Array) -> list[Stack]:
        return stacked(self.pieces)

    def offset(self, number: Array) -> Array:
        return self.offsets[number] if self.offsets.ndim else self.offsets


class _Truncated(Piecewise):
    """Σ over edges of weights·min(|difference|, threshold)^power.

    The pieces are the sets of edges that are cut, and pay the cap: bit k stands for edge k.
    """

    weights: Any = 1.0
    _: dataclasses.KW_ONLY
    threshold: Any = 1.0
    edges: Any = None

    power: ClassVar[int]

    @abc.abstractmethod
    def _uncut(self, weights: Array) -> ConvexFunction: ...

    def prepared(self, name: str, like: Array) -> Self:
        edges = _grid_edges(like.shape) if self.edges is None else _as_edges(self.edges, like.size)
        if not 0 < len(edges) <= MAX_EDGES:
            raise ValueError(
                f"{type(self).__name__} solves a convex problem for every subset of the edges, so "
                f"it takes 1 to {MAX_EDGES} edges, but there are {len(edges)}. "
                "For a larger graph, use a convex prior such as TotalVariation."
            )
        return type(self)(
            as_spread(f"{name}.weights", self.weights, len(edges), like.dtype, "edge"),
            threshold=as_scalar(f"{name}.threshold", self.threshold, like.dtype),
            edges=edges if isinstance(edges, jax.Array) else jax.device_put(edges.astype(np.int32)),
        )

    def checks(self, name: str) -> list[Check]:
        fields = {"weights": self.weights, "threshold": self.threshold}
        return [non_negative(f"{name}.{key}", x) for key, x in fields.items()]

    def stacks(self, like: Array) -> list[Stack]:
        operator = _AlongEdges(self.edges, like.shape, like.dtype)

        def at(number: Array) -> Composed:
            return _FiniteComposed(
                self._uncut(jnp.where(self._cut(number), 0, self.weights)), operator
            )

        return [Stack(0, 2 ** len(self.edges), at)]

    def offset(self, number: Array) -> Array:
        return jnp.sum(jnp.where(self._cut(number), self.weights, 0)) * self.threshold**self.power

    def _cut(self, number: Array) -> Array:
        return (number >> jnp.arange(len(self.edges), dtype=number.dtype)) & 1 == 1


class TruncatedTotalVariation(_Truncated):
    """Σ weights·min(|uᵢ − uⱼ|, threshold) over at most 16 edges.

    Args:
        weights: A number, or one per edge.
        threshold: The difference beyond which an edge costs no more.
        edges: Pairs (i, j) of flat indices. The default is the grid's neighbours, axis by axis.
    """

    power: ClassVar[int] = 1

    def _uncut(self, weights: Array) -> ConvexFunction:
        return L1(weights)


class HalfQuadratic(_Truncated):
    """Σ weights·min(|uᵢ − uⱼ|, threshold)², with the arguments of `TruncatedTotalVariation`."""

    power: ClassVar[int] = 2

    def _uncut(self, weights: Array) -> ConvexFunction:
        return SquaredNorm(2 * weights)


class _FiniteComposed(Composed):
    is_finite: ClassVar[bool] = True


class _AlongEdges(LinearOperator):
    edges: Array
    shape: tuple[int, ...] = eqx.field(static=True)
    dtype: Any = eqx.field(static=True)

    def apply(self, x: Array) -> Array:
        return x.ravel()[self.edges[:, 1]] - x.ravel()[self.edges[:, 0]]

    def adjoint(self, y: Array) -> Array:
        flat = self.input_zeros().ravel().at[self.edges].add(jnp.stack([-y, y], axis=1))
        return flat.reshape(self.shape)

    def input_zeros(self) -> Array:
        return jnp.zeros(self.shape, self.dtype)


def _grid_edges(shape: tuple[int, ...]) -> np.ndarray:
    index = np.arange(np.prod(shape, dtype=int)).reshape(shape or (1,))
    ends = [[np.delete(index, end, axis).ravel() for end in (-1, 0)] for axis in range(index.ndim)]
    return np.concatenate(ends, axis=1).T


def _as_edges(edges: Any, size: int) -> Any:
    traced = isinstance(edges, jax.core.Tracer)
    array = edges if traced else np.asarray(imported(edges))
    if array.ndim != 2 or array.shape[1] != 2 or array.dtype.kind not in "iu":
        raise ValueError(
            f"edges must be pairs of integers, but is {array.dtype}{list(array.shape)}."
        )
    if not traced and ((array < 0) | (array >= size)).any():
        raise ValueError(
            f"edges must hold flat indices from 0 to {size - 1}, but is {array.tolist()}."
        )
    return array
