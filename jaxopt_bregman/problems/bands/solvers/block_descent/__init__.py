"""Block coordinate descent over densities in bands (Fauß and Zoubir, 2018)."""

from .proximal import ProximalBlockDescent
from .solver import BlockDescent

__all__ = ["BlockDescent", "ProximalBlockDescent"]
