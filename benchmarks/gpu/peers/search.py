"""Finding how many steps a peer needs, in one pass and within a limit of time."""

import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

from .judges import Judge

# Of the clock, so the device's own time is less. Compiling comes on top.
_MOST_SECONDS = 10.0
_NEAR = 10  # Within this factor of the tolerance, the error is looked at more often.


class Method(NamedTuple):
    """A peer's iteration on one problem.

    Attributes:
        advance: From a state, or from None for the start, it takes a number of steps and waits
            for the device. The call from None is the one that is timed, with any set-up.
        answer: It turns a state into what the judge takes.
        stride: The steps are a multiple of this.
        tune: It chooses among kernels by timing them, and is called again once the device is idle.
    """

    advance: Callable[[Any, int], Any]
    answer: Callable[[Any], Any]
    stride: int = 1
    tune: Callable[[], None] = lambda: None


def fewest_steps(method: Method, judge: Judge, seconds: float = _MOST_SECONDS) -> int:
    """The steps that make an answer accurate, to about 5%, or else those that fit in `seconds`."""
    method.tune()
    steps = method.stride
    state = method.advance(None, steps)
    error = judge(method.answer(state))
    deadline = time.monotonic() + seconds  # Everything has now been compiled.
    while error > 1 and time.monotonic() < deadline:
        more = method.stride * max(steps // method.stride // (20 if error < _NEAR else 5), 1)
        state, steps = method.advance(state, more), steps + more
        error = judge(method.answer(state))
    if math.isnan(error):
        raise FloatingPointError(f"The peer's answer is NaN after {steps} steps.")
    return steps
