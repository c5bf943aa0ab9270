"""The capacity of a discrete memoryless channel, nominal and worst case."""

from .closed_forms import binary_symmetric_capacity, weakly_symmetric_capacity
from .params import CapacityParams
from .problem import ChannelCapacity
from .uncertainty import (
    AffineUncertainty,
    FiniteUncertainty,
    HullUncertainty,
    IntervalUncertainty,
    KLUncertainty,
)
from .upper_bound import capacity_upper_bound

__all__ = [
    "AffineUncertainty",
    "CapacityParams",
    "ChannelCapacity",
    "FiniteUncertainty",
    "HullUncertainty",
    "IntervalUncertainty",
    "KLUncertainty",
    "binary_symmetric_capacity",
    "capacity_upper_bound",
    "weakly_symmetric_capacity",
]
