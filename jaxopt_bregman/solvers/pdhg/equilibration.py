"""Units for x and y in which the rows and columns of A have about one length (Ruiz, 2001).

With x = C·v and y = R·w the operator is R·A·C, which amounts to a step size for each entry, or for
each block whose prox takes only one. Lengths are read from products with noise, so any operator
will do. A strongly convex player keeps its units, since others would lower its modulus.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jaxtyping import PyTree

from ...convex.entrywise import has_several_steps, pooled, power_of_two, times
from ...convex.fenchel.side import flat
from ...convex.function import ConvexFunction
from ...convex.validation import spaces
from ...core.devices import numpy_if_at_hand
from ...numerics.algebra import ratio
from ...numerics.matrices.queries import is_plain
from ...numerics.operators import LinearOperator, MatrixOperator
from ...numerics.probing import term_sizes

_SWEEPS, _PROBES = 3, 8
# No units are needed while the logarithms of the lengths are this near to the usual one. By chance
# the probes can nearly cancel in a sparse row, so a short one gets more room than a long one.
_LONGER, _SHORTER = 1.5, 3.5


class Units(NamedTuple):
    """C and R, shaped like x and y."""

    primal: PyTree
    dual: PyTree


class Equilibrated(LinearOperator):
    """R·A·C."""

    operator: LinearOperator
    units: Units

    def apply(self, x: PyTree) -> PyTree:
        return times(self.units.dual, self.operator.apply(times(self.units.primal, x)))

    def adjoint(self, y: PyTree) -> PyTree:
        return times(self.units.primal, self.operator.adjoint(times(self.units.dual, y)))

    def input_zeros(self) -> PyTree:
        return self.operator.input_zeros()


def equilibrate(g: ConvexFunction, h_star: ConvexFunction, operator: LinearOperator) -> Units:
    """Powers of two, which are all one if the lengths are alike already."""
    (x, as_x), (y, as_y) = map(ravel_pytree, spaces(operator))

    def units(f: ConvexFunction, unravel: Callable, product: Callable, others: Array) -> Array:
        if not has_several_steps(f):
            return jnp.ones_like(y if unravel is as_y else x)
        lengths = flat(pooled(f, unravel(term_sizes(product, others, _PROBES))))
        known = (lengths > 0) & (lengths < jnp.inf)
        logs = jnp.log(jnp.where(known, lengths, 1))
        logs = jnp.where(known, logs - ratio(jnp.sum(logs), jnp.sum(known, dtype=logs.dtype)), 0)
        wanted = jnp.any((logs > _LONGER) | (logs < -_SHORTER)) & (f.modulus == 0)
        return jnp.where(wanted, power_of_two(jnp.exp(-logs)), 1)

    def sweep(_: Array, old: tuple[Array, Array]) -> tuple[Array, Array]:
        rows = units(h_star, as_y, lambda v: flat(operator.apply(as_x(v))), old[0])
        return units(g, as_x, lambda w: flat(operator.adjoint(as_y(w))), rows), rows

    columns, rows = jax.lax.fori_loop(0, _SWEEPS, sweep, (x + 1, y + 1))
    return Units(as_x(columns), as_y(rows))


def looks_equilibrated(operator: LinearOperator) -> bool:
    """From a concrete dense matrix, which spares compiling the rest. No other operator does."""
    if type(operator) is not MatrixOperator or not is_plain(operator.matrix):
        return False
    matrix = numpy_if_at_hand(operator.matrix)
    xp = matrix.__array_namespace__()
    with np.errstate(all="ignore"):
        logs = [xp.log(xp.einsum(f"ij,ij->{axis}", matrix, matrix)) / 2 for axis in "ij"]
        return all(abs(x - x.mean()).max() <= _LONGER for x in logs)
