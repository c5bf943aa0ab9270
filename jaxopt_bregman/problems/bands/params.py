"""The answer to a band problem."""

from typing import NamedTuple

from .bands import Densities, PerDensity


class BandParams(NamedTuple):
    """The densities on the grid, and the multiplier cₙ of each one's mass.

    Wherever a density is strictly inside its band, the partial derivative of f equals cₙ.
    """

    densities: Densities
    multipliers: PerDensity
