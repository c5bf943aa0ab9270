"""Whether PDHG is likely to finish min g(x) + h(Ax) before a Newton method would join it.

If h is smooth and A has independent columns, the steps to a given accuracy grow in proportion to
the condition number of A. The same holds for the dual problem, if g is strongly convex and A has
independent rows. A wrong forecast costs time and nothing else.
"""

from typing import Any

import numpy as np

from ...convex.extent import Extent
from ...convex.fenchel.problem import Outline
from ...core.devices import numpy_if_at_hand
from ...numerics.matrices.queries import is_plain
from ...numerics.operators import LinearOperator, MatrixOperator

# Lassos and logistic regressions take up to about 30 steps for each unit of the condition number.
_WELL_CONDITIONED = 8


def looks_easy(operator: LinearOperator, outline: Outline) -> bool:
    """From concrete data. An operator that is not a dense matrix never does."""
    if type(operator) is not MatrixOperator or not is_plain(operator.matrix):
        return False
    rows, columns = operator.matrix.shape
    primal = outline.h.own is Extent.SMOOTH and rows >= columns
    dual = outline.g.conjugate is Extent.SMOOTH and rows <= columns
    return (primal or dual) and _is_well_conditioned(numpy_if_at_hand(operator.matrix))


def _is_well_conditioned(matrix: Any) -> bool:
    largest = abs(matrix).max()
    if not 0 < largest < np.inf:
        return False
    with np.errstate(under="ignore"):
        tall = (matrix if len(matrix) >= matrix.shape[1] else matrix.T) / largest
        squares = matrix.__array_namespace__().linalg.eigvalsh(tall.T @ tall)
    return bool(squares[-1] <= _WELL_CONDITIONED**2 * squares[0])
