"""How a solve can end, and what to do about it."""

import enum
from typing import Any

from jax import Array


class Status(enum.IntEnum):
    """Why a solve stopped. `Solution.status` holds these codes as an integer array.

    Attributes:
        CONVERGED: The gap and the infeasibility are within the tolerance.
        OUT_OF_STEPS: `max_steps` was reached. The best point so far is returned.
        STALLED: The gap stopped shrinking, usually because precision is exhausted.
        INFEASIBLE: No point satisfies the constraints.
        UNBOUNDED: There is no finite optimum.
        INVALID_INPUT: A check on the arguments failed. Outside jit and vmap this raises.
        NON_FINITE: The computation overflowed.
        UNPROVEN: The residuals are small, but prove nothing. The answer may be far from optimal.
        INCONSISTENT: The gap came out negative, so one of the functions is wrong.
    """

    CONVERGED = 0
    OUT_OF_STEPS = 1
    STALLED = 2
    INFEASIBLE = 3
    UNBOUNDED = 4
    INVALID_INPUT = 5
    NON_FINITE = 6
    UNPROVEN = 7
    INCONSISTENT = 8

    @property
    def advice(self) -> str:
        """What the status means, and the usual remedy."""
        return _ADVICE[self]


_WIDEN = 'In float32, set jax.config.update("jax_enable_x64", True) and pass float64 data.'
_ADVICE = {
    Status.CONVERGED: "The certified gap is within the tolerance.",
    Status.OUT_OF_STEPS: "Raise max_steps, loosen tol, or continue with init=solution.",
    Status.STALLED: (
        "The gap has stopped shrinking, which usually means that precision is exhausted. "
        f"{_WIDEN} Otherwise centre the data and bring them to a common scale, or loosen tol."
    ),
    Status.INFEASIBLE: "No point satisfies the constraints.",
    Status.UNBOUNDED: "There is no finite optimum: the objective improves along a whole ray.",
    Status.INVALID_INPUT: "Solve this problem outside jit and vmap to see what is wrong with it.",
    Status.NON_FINITE: f"The computation overflowed. {_WIDEN} Otherwise rescale the data.",
    Status.INCONSISTENT: (
        "The duality gap is negative, which no convex function allows. Check that each function of "
        "your own is convex, and that its value, conjugate and prox agree."
    ),
    Status.UNPROVEN: (
        "Small residuals, no proof: no point that meets all constraints of the problem and of its "
        "dual was found, so the answer may be far from optimal. Rows or columns may be nearly "
        f"dependent: centre and scale them, and drop any that the others imply. {_WIDEN}"
    ),
}


def has_answer(status: Array) -> Array:
    """Whether a solve ended at a point that can be used, even if it has not converged."""
    return (status <= int(Status.STALLED)) | (status == int(Status.UNPROVEN))


def is_refusal(status: Any) -> Any:
    """Whether the problem was invalid or infeasible, which raises outside jit and vmap."""
    return (status == int(Status.INVALID_INPUT)) | (status == int(Status.INFEASIBLE))


class InfeasibleError(ValueError):
    """No point satisfies the problem's constraints.

    For a Bregman projection, `direction` is the proof: multipliers under which the constraints add
    up to one that no point can meet. Where a family has no such proof it is None.
    """

    def __init__(self, *args: object, direction: Any = None) -> None:
        super().__init__(*args)
        self.direction = direction


class ConvergenceWarning(UserWarning):
    """A solve ended before its gap was within the tolerance."""
