"""The user's own problem: min g(x) + h(Ax)."""

from .params import SaddleParams
from .problem import SaddlePoint

__all__ = ["SaddleParams", "SaddlePoint"]
