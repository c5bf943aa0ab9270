"""The answer to a maximum-entropy problem."""

from typing import NamedTuple

from jaxtyping import Array, Float


class MaxEntParams(NamedTuple):
    """The answer to a `MaxEnt` problem.

    Attributes:
        distribution: The probability of each point, in proportion to prior·exp(features·weights).
        weights: One per feature.
    """

    distribution: Float[Array, " points"]
    weights: Float[Array, " features"]
