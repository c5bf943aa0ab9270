"""The answer to a `Minimize` problem."""

from typing import NamedTuple

from jaxtyping import PyTree


class MinimizeParams(NamedTuple):
    """The minimiser `x`, a pytree shaped like `like`."""

    x: PyTree
