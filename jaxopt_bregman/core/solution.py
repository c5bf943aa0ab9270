"""The result of a solve."""

import collections
import math
from typing import Any, NamedTuple

import equinox as eqx
from jax import Array

from .arrays import concrete
from .status import Status


class History(NamedTuple):
    """One entry per certificate. Entries that were not reached hold NaN, and -1 in `steps`."""

    steps: Array
    value: Array
    gap: Array
    infeasibility: Array


class Solution(eqx.Module):
    """An answer with its proof: the optimum lies within `gap` of `value`.

    From `path` or under `vmap`, every field has a leading axis.

    Attributes:
        params: The answer, as the problem's own record, such as `GLMParams`.
        value: The objective at `params`. NaN if the problem is invalid or infeasible.
        gap: A bound on the distance from `value` to the optimum, by weak duality.
        infeasibility: The largest violation of a constraint, each on its own scale.
        status: A code of `Status`, as an integer array.
        num_steps: How many steps the solver took.
        history: With `history=True`, the `steps`, `value`, `gap` and `infeasibility` of every
            certificate. Otherwise None.
        scale: The problem's yardstick for the gap, in the units of `value`. It is None in a result
            stored by release 0.1.0, whose yardstick was max(1, |value|).
        caption: What the `repr` needs to show `params` by name, if the problem has names.
    """

    params: Any
    value: Array
    gap: Array
    infeasibility: Array
    status: Array
    num_steps: Array
    history: History | None
    scale: Array = None  # type: ignore[assignment]
    caption: Any = eqx.field(static=True, default=None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"scale": None, "caption": None} | state)

    @property
    def converged(self) -> Array:
        """Whether `gap <= tol * scale`, `infeasibility <= tol`, and all is finite."""
        return self.status == int(Status.CONVERGED)

    @property
    def bits(self) -> Array:
        """`value` in bits, for the problems whose value is an information in nats."""
        return self.value / math.log(2)

    def __repr__(self) -> str:
        status = concrete(self.status) if eqx.is_array(self.status) else None
        if status is None or status.size == 0:
            return f"Solution(value={self.value!r}, gap={self.gap!r}, status={self.status!r})"
        gap, steps = concrete(self.gap), concrete(self.num_steps)
        assert gap is not None and steps is not None
        if status.ndim == 0:
            name = Status(int(status)).name.lower()
            head = f"{name}, value={concrete(self.value):.9g}, gap={gap:.2g}"
        else:
            counts = collections.Counter(Status(code).name.lower() for code in status.flat)
            tally = ", ".join(f"{count} {name}" for name, count in counts.items())
            head = f"shape={status.shape}, {tally}, largest gap={gap.max():.2g}"
        names = ", ".join(getattr(self.params, "_fields", ()))
        line = f"Solution({head}, steps={steps.sum()}, params=({names}))"
        named = self.caption is not None and status.ndim == 0
        return f"{line}\n{self.caption.table(self.params)}" if named else line


def unwrapped(answer: Any) -> Any:
    """The `params` of a `Solution`. Any other answer is returned as it is."""
    return answer.params if isinstance(answer, Solution) else answer


def field_of(answer: Any, index: int) -> Any:
    """One field of an answer's `params`. A bare array is that field, not a record to index."""
    params = unwrapped(answer)
    return params if eqx.is_array(params) else params[index]
