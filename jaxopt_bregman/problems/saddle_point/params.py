"""The answer to a saddle problem."""

from typing import NamedTuple

from jaxtyping import PyTree


class SaddleParams(NamedTuple):
    """The minimiser x, and the dual solution y, which is a subgradient of h at A·x."""

    x: PyTree
    y: PyTree
