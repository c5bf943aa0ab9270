"""Entropic optimal transport between weighted point clouds."""

from .divergence import sinkhorn_divergence
from .params import TransportParams
from .problem import Transport
from .solver import SinkhornNewton

__all__ = ["SinkhornNewton", "Transport", "TransportParams", "sinkhorn_divergence"]
