"""The two rules of the predictor-corrector method (Mehrotra, 1992).

An interior-point method keeps positive pairs (s, z), and lowers their products s·z together. The
predictor aims at s·z = 0, and shows how far the products could fall. The corrector then aims at a
share of their present level, and the step along it stops just short of the boundary.
"""

import jax.numpy as jnp
from jax import Array

from .algebra import Real, ratio

_TO_BOUNDARY = 0.99  # A variable keeps a hundredth of its value, so the next system is well posed.


def step_to_boundary(fall: Array, share: float = _TO_BOUNDARY) -> Array:
    """The length, at most one, that goes this `share` of the way to the boundary.

    `fall` is the largest −dv/v of any positive variable v under the full step.
    """
    return share / jnp.maximum(fall, share)


def centring(predicted: Array, present: Array, least: Real = 0.0, *, power: int = 3) -> Array:
    """The share of the `present` Σ s·z to aim at, given what the predictor would leave of it.

    The further the predictor gets, the less centring is needed. Mehrotra's `power` is 3.
    """
    return jnp.maximum(ratio(predicted, present) ** power, least)
