"""The answer to a `Transport` problem."""

from typing import NamedTuple

from jax import Array


class TransportParams(NamedTuple):
    """The two potentials of a `Transport` problem, in the units of its cost.

    The plan is aᵢ·bⱼ·exp((fᵢ + gⱼ − Cᵢⱼ)/ε). Without `relax` a constant could move from one
    potential to the other, and it is chosen so that their weighted means are equal.

    Attributes:
        f: One number for each point of x.
        g: One for each point of y.
    """

    f: Array
    g: Array
