"""How many columns each method works on. It follows from the matrix's shape and the platform."""

import math

from ...numerics.matrices.implicit import ImplicitMatrix
from ...numerics.matrices.queries import SMALL, Matrix, copy_limit, forms_gram, is_plain
from ...numerics.matrices.sparse import SparseMatrix
from ...numerics.tuning import tuning
from .linear_model import LinearModel

_FEWEST_STEPS = 20  # Fewer gradient steps seldom reach a tolerance.
_FEW_PIVOTS = 64  # So many take too little time to be worth compiling another method.


def gram_limit(model: LinearModel) -> int:
    """The most columns whose Hessian is formed. On large data it is a sixteenth of the matrix."""
    return min(2048, max(512, math.isqrt(model.matrix.size) // 4))


def gram_sizes(model: LinearModel) -> list[int]:
    """Subset sizes for methods that form the Hessian. Each costs compile time, so they are few."""
    width, limit = model.matrix.shape[1], gram_limit(model)
    # Columns of an implicit matrix can be taken without a copy.
    room = width if isinstance(model.matrix, ImplicitMatrix) else copy_limit(model.matrix)
    sizes = [k for k in (64, 256, 1024) if k <= min(limit, room, width // 2)]
    return [*(k for k in sizes if 2 * k < width), width] if width <= limit else sizes


def solve_sizes(model: LinearModel) -> list[int]:
    """Subset sizes for methods that turn to conjugate gradients beyond `gram_limit`."""
    return sorted({*gram_sizes(model), model.matrix.shape[1]})


def tableau_size(model: LinearModel, on_path: bool) -> int:
    """The columns that quasi-Newton steps work on, or zero if gradient steps are the better start.

    That is all of a narrow matrix. Of a short one it is well over the rows, which bound the support
    of a lasso. A path can afford more, since one Hessian serves many points.
    """
    matrix, (rows, width), limits = model.matrix, model.matrix.shape, tuning()
    if model.penalty.radius is not None:
        return 0
    if not (is_plain(matrix) or forms_gram(matrix)):  # The Hessian takes a product per column.
        is_cheap = width <= limits.narrow and width * matrix.size <= limits.cheap_hessian // 8
        return width if is_cheap else 0
    short = 32 * (1 + math.ceil(1.7 * rows / 32))
    if is_plain(matrix) and short <= min(limits.largest_tableau, width // 2):
        return short
    affordable = on_path or width <= limits.narrow or width * matrix.size <= limits.cheap_hessian
    return width if width <= limits.largest_tableau and affordable else 0


def opening_steps(columns: Matrix, has_hessian: bool) -> int:
    """The gradient steps to try before quasi-Newton steps from a cold start, or zero.

    They cost about as much as a pivot for each column, and on well-conditioned data they suffice.
    """
    size, pivot = columns.shape[1], tuning().pivot
    steps = size * pivot // (pivot // 2 + (size**2 if has_hessian else columns.size))
    return steps if steps >= _FEWEST_STEPS and size > _FEW_PIVOTS else 0


def wants_rough_gram(model: LinearModel, size: int) -> bool:
    """Whether a Hessian of so many columns takes long enough to be made in float32."""
    return model.matrix.dtype.itemsize > 4 and len(model.matrix) * size**2 > tuning().cheap_hessian


def wants_rough_copy(model: LinearModel) -> bool:
    """Whether a float32 copy would stay in cache, where the matrix does not."""
    matrix, most = model.matrix, tuning().rough_copy
    return is_plain(matrix) and matrix.dtype.itemsize > 4 and 4 * SMALL < matrix.size <= most


def gradient_sizes(model: LinearModel) -> list[int]:
    """Sizes for gradient steps: one for each of two levels of cache, the most we may copy, and all.

    Each adds to the time of compiling, and smaller ones save little beside the full pass.
    """
    matrix, width = model.matrix, model.matrix.shape[1]
    if matrix.size <= SMALL:
        return [width]
    limit = min(copy_limit(matrix), width // 2)
    if isinstance(matrix, SparseMatrix):  # Its products cost only as much as the set holds.
        return sorted({limit, width} - {0})
    first = max(32, 2 ** (min(256, 2 * SMALL * width // matrix.size + 1).bit_length() - 1))
    sizes = [k for k in (5 * first // 4, 9 * first // 2) if 2 * k <= limit]
    return sorted({*sizes, limit, width} - {0})
