"""The user's own problem: min g(x) + h(Ax)."""

from .min_max import MinMax
from .params import SaddleParams
from .problem import SaddlePoint

__all__ = ["MinMax", "SaddleParams", "SaddlePoint"]
