"""The answer to a capacity problem."""

from typing import NamedTuple

from jax import Array
from jaxtyping import Float


class CapacityParams(NamedTuple):
    """The best input distribution, and the worst channel with its output distribution.

    Attributes:
        coefficients: Those of the perturbations, or the weights of the listed channels. None for
            other kinds of uncertainty.
        multiplier: The derivative of the capacity in the budget.
    """

    input: Float[Array, " n"]
    output: Float[Array, " m"]
    channel: Float[Array, "n m"]
    coefficients: Float[Array, " s"] | None
    multiplier: Float[Array, ""]
