"""Growing small and medium data to a few standard shapes, so that similar sizes share a program.

A family says how its problems grow without a change to their optimum or their certificate, for
example by rows of zero weight. A plain call solves the grown problem and crops the answer, and all
errors and warnings are worded from the caller's own problem. Growing and cropping are done in
NumPy, since each JAX operation on a new shape would compile.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar, runtime_checkable

import equinox as eqx
import jax
import numpy as np
from jaxtyping import PyTree

from .arrays import aligned_empty
from .compilation import is_jit_off, is_plain_call
from .devices import is_at_hand, platform_of
from .meshes import is_placed, is_spread
from .problem import Problem
from .request import Request
from .solution import Solution
from .solver import Solver, satisfies

T = TypeVar("T")

# Up to so many entries, so many standard lengths between one power of two and the next. The work
# that is wasted is then either a small share of the whole or a fraction of a millisecond.
_LENGTHS_PER_DOUBLING = {2**14: 1, 2**16: 2, 2**18: 8, 2**20: 16}


class Padding(NamedTuple):
    """A grown problem, and the way to it and back. All may hold NumPy's arrays.

    Attributes:
        grow: Turns `params` of the caller's problem into those of the grown one.
        crop: The reverse, on NumPy arrays that may have leading axes for the points of a path.
        grow_grid: Turns a path's values for the named field into those for the grown problem, or
            gives None if it cannot. The default is right for fields that are single numbers.
    """

    problem: Any
    grow: Callable[[Any], Any]
    crop: Callable[[Any], Any]
    grow_grid: Callable[[str, Any], Any] = lambda name, grid: grid if grid.ndim == 1 else None


@runtime_checkable
class Pads(Protocol):
    """A problem that can grow without changing."""

    def padding(self, solver: Solver) -> Padding | None:
        """For concrete data, which may be invalid. None if `solver` is to take them as they are."""


class Padded(NamedTuple):
    """What a plain call solves. `crop` is None if that is what the caller gave."""

    problem: Any
    request: Request
    grids: dict[str, Any]
    crop: Callable[[Any], Any] | None = None

    def cropped(self, solution: Solution) -> Solution:
        """As a solution of the caller's problem."""
        if self.crop is None:
            return solution
        params = self.crop(jax.tree.map(np.asarray, solution.params))
        return with_fields(solution, params=jax.device_put(params))


def padded(problem: Problem, request: Request, grids: dict[str, Any] | None = None) -> Padded:
    """The arguments of `solve` or `path`, grown if the call is plain and the family can."""
    given = Padded(problem, request, grids or {})
    if not satisfies(problem, Pads) or not may_pad(given[:3]):
        return given
    padding = problem.padding(request.solver)
    if padding is None:
        return given
    grids = {name: padding.grow_grid(name, grid) for name, grid in given.grids.items()}
    if any(grid is None for grid in grids.values()):
        return given
    if request.init is not None:
        request = dataclasses.replace(request, init=padding.grow(request.init))
    arguments = padding.problem, request, grids
    # Only a compiled program on a CPU takes NumPy's arrays as they are, and at no cost.
    if platform_of() != "cpu" or is_jit_off():
        arguments = jax.tree.map(lambda x: jax.device_put(x) if eqx.is_array(x) else x, arguments)
    return Padded(*arguments, padding.crop)


def may_pad(arguments: PyTree) -> bool:
    """Whether they are concrete, cheap for NumPy to read, and not committed to any device."""
    leaves = jax.tree.leaves(arguments)
    return is_plain_call(leaves) and not is_placed(leaves) and is_at_hand(leaves)


def is_on_one_device(arguments: PyTree) -> bool:
    """Whether they are concrete and not sharded, so that any part of them can be read."""
    leaves = jax.tree.leaves(arguments)
    return is_plain_call(leaves) and not is_spread(leaves)


def standard_shape(shape: Sequence[int], least: Sequence[int]) -> tuple[int, ...] | None:
    """The shape to grow to, with axes at `least` so long. None where solving outlasts compiling."""
    entries = math.prod(shape)
    count = next((x for most, x in _LENGTHS_PER_DOUBLING.items() if entries <= most), None)
    if count is None:
        return None
    floors = least if count == 1 else [1] * len(shape)
    return tuple(standard_length(max(n, x), count) for n, x in zip(shape, floors, strict=True))


def standard_length(length: int, per_doubling: int) -> int:
    """The next of the lengths that divide each doubling into so many equal parts."""
    step = max((1 << max(length - 1, 1).bit_length() - 1) // per_doubling, 1)
    return -(-length // step) * step


def grown(array: Any, shape: Sequence[int], fill: Any = 0) -> Any:
    """`array` with its last axes lengthened to `shape`, and `fill` in the new entries."""
    array = np.asarray(array)
    result = aligned_empty((*array.shape[: array.ndim - len(shape)], *shape), array.dtype)
    result[...] = fill
    result[tuple(map(slice, array.shape))] = array
    return result


def with_fields(module: T, **changes: Any) -> T:
    """`dataclasses.replace` without the constructor, whose checks and conversions have run."""
    return recast(module, type(module), changes)


def recast(module: Any, kind: type[T], changes: dict[str, Any]) -> T:
    """`with_fields`, as an instance of a subclass."""
    new = object.__new__(kind)
    new.__dict__.update(vars(module) | changes)
    return new
