"""Pictures of solutions. Each function draws on the axes `ax`, or on new ones, and returns them.

Names are drawn as they are written, never as mathematics. This needs the `plot` extra.
"""

from .answers import balance, bands, denoised, restored, strategies, weights
from .curves import capacity_curve, convergence, cross_validation, path

__all__ = [
    "balance",
    "bands",
    "capacity_curve",
    "convergence",
    "cross_validation",
    "denoised",
    "path",
    "restored",
    "strategies",
    "weights",
]
