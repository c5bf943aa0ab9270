"""First-order Hamilton–Jacobi equations, and denoising, which is the quadratic case."""

from .denoise import Denoise, DenoiseParams
from .equation import HamiltonJacobi, HamiltonJacobiParams

__all__ = ["Denoise", "DenoiseParams", "HamiltonJacobi", "HamiltonJacobiParams"]
