"""The cost of each pair of points, as a matrix that is formed a block of rows at a time."""

import abc
import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from ...core.closure import Closure
from ...numerics.algebra import Real, dot, inner
from .blocks import over_blocks

_FEW_COORDINATES = 8  # Beyond so many, a matrix product is faster than differences.


class Costs(eqx.Module):
    """`sources` describe the rows, and `sinks` the columns, each along its first axis."""

    sources: Array
    sinks: Array

    @abc.abstractmethod
    def between(self, sources: Array, sinks: Array) -> Array:
        """The matrix for some of each."""

    @property
    def width(self) -> int:
        """How many numbers it takes to form one row."""
        return len(self.sinks)

    def cancelled(self, a: Array, b: Array) -> Real:
        """The mean size of the terms that cancel in an entry, under these shares."""
        return 0.0

    def visit(
        self,
        function: Callable[..., tuple[PyTree, PyTree]],
        weights: Array,
        *rows: PyTree,
        smallest: bool = False,
    ) -> tuple[PyTree, PyTree]:
        """`over_blocks` for a `function(costs, weights, *rows)`."""

        def one(weights: Array, parts: tuple) -> tuple[PyTree, PyTree]:
            return function(self.block(parts[0]), weights, *parts[1:])

        return over_blocks(one, weights, (self.sources, *rows), self.width, smallest)

    def block(self, sources: Array) -> Array:
        """The whole rows of some sources."""
        return self.between(sources, self.sinks)

    def transposed(self) -> "Costs":
        """With rows and columns exchanged."""
        return _Transposed(self.sinks, self.sources, self)


class _Transposed(Costs):
    whole: Costs

    def between(self, sources: Array, sinks: Array) -> Array:
        return self.whole.between(sinks, sources).T

    @property
    def width(self) -> int:
        return self.whole.width * len(self.sinks) // len(self.sources)


class Differences(Costs):
    """Squared distances, coordinate by coordinate."""

    def between(self, sources: Array, sinks: Array) -> Array:
        pairs = zip(sources.T, sinks.T, strict=True)
        return functools.reduce(jnp.add, ((p[:, None] - q[None]) ** 2 for p, q in pairs))

    def transposed(self) -> Costs:
        return type(self)(self.sinks, self.sources)


class Products(Differences):
    """Squared distances as |p|² + |q|² − 2·p·q. The points must be centred."""

    def between(self, sources: Array, sinks: Array) -> Array:
        own, other = (jnp.sum(points**2, axis=1) for points in (sources, sinks))
        return own[:, None] + other[None] - 2 * dot(sources, sinks.T)

    def cancelled(self, a: Array, b: Array) -> Array:
        own, other = (jnp.sum(points**2, axis=1) for points in (self.sources, self.sinks))
        return inner(a, own) + inner(b, other)


def squared_distances(x: Array, y: Array, shares: Array) -> Costs:
    """Those between two clouds. `shares` are the weights of y, and sum to one."""
    x, y = x.reshape(len(x), -1), y.reshape(len(y), -1)
    if x.shape[1] <= _FEW_COORDINATES:
        return Differences(x, y)
    centre = jax.lax.stop_gradient(dot(shares, y))[None]
    return Products(x - centre, y - centre)


def _mapped(function: Closure, sources: Array, sinks: Array) -> Array:
    return jax.vmap(jax.vmap(function, (None, 0)), (0, None))(sources, sinks)


_of_pairs = eqx.filter_custom_jvp(_mapped)


@_of_pairs.def_jvp
def _(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """The value is the function's own. The rule of OTT's norm returns another one at zero."""
    return _of_pairs(*primals), eqx.filter_jvp(_mapped, primals, tangents)[1]


class FunctionCosts(Costs):
    """A user's function of two points."""

    function: Closure

    def between(self, sources: Array, sinks: Array) -> Array:
        return _of_pairs(self.function, sources, sinks).astype(sources.dtype)

    @property
    def width(self) -> int:
        return self.sinks.size


class MatrixCosts(Costs):
    """The sources are the rows of a given matrix, and the sinks the numbers of its columns."""

    @classmethod
    def of(cls, matrix: Array) -> "MatrixCosts":
        return cls(matrix, jnp.arange(matrix.shape[1], dtype=jnp.int32))

    def between(self, sources: Array, sinks: Array) -> Array:
        return sources[:, sinks]

    def block(self, sources: Array) -> Array:
        return sources

    @property
    def width(self) -> int:
        return 0  # One block: the derivative of each further one would be as large as the matrix.

    def transposed(self) -> Costs:
        return self.of(self.sources.T)
