"""The answer to a maximum-entropy problem."""

from typing import NamedTuple

from jaxtyping import Array, Float


class MaxEntParams(NamedTuple):
    """The distribution, which is proportional to prior·exp(features·weights), and the weights."""

    distribution: Float[Array, " points"]
    weights: Float[Array, " features"]
