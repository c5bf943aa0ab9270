"""The answer to a `Restore` problem."""

from typing import NamedTuple

from jax import Array
from jaxtyping import PyTree


class RestoreParams(NamedTuple):
    """The answer to a `Restore` problem.

    Attributes:
        estimate: The restored signal or image.
        dual: What the certificate needs: the slopes of the misfit, and those of the prior.
    """

    estimate: Array
    dual: PyTree
