"""A primal-dual interior-point method for densities in bands."""

from .solver import InteriorPoint

__all__ = ["InteriorPoint"]
