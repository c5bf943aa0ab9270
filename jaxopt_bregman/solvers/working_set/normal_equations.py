"""How many of a linear model's columns a system in its Hessian may have."""

import math

from ...numerics.matrices.implicit import ImplicitMatrix
from ...numerics.matrices.queries import copy_limit
from .linear_model import LinearModel


def gram_limit(model: LinearModel) -> int:
    """The most columns whose Hessian is formed. On large data it is a sixteenth of the matrix."""
    return min(2048, max(512, math.isqrt(model.matrix.size) // 4))


def gram_sizes(model: LinearModel) -> list[int]:
    """Subset sizes for methods that form the Hessian. Each costs compile time, so they are few."""
    width, limit = model.matrix.shape[1], gram_limit(model)
    # Columns of an implicit matrix can be taken without a copy.
    room = width if isinstance(model.matrix, ImplicitMatrix) else copy_limit(model.matrix)
    sizes = [k for k in (64, 256, 1024) if k <= min(limit, room, width // 2)]
    return [*sizes, width] if width <= limit else sizes


def solve_sizes(model: LinearModel) -> list[int]:
    """Subset sizes for methods that turn to conjugate gradients beyond `gram_limit`."""
    return sorted({*gram_sizes(model), model.matrix.shape[1]})
