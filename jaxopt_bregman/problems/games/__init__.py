"""Zero-sum matrix games, with and without entropy."""

from .params import GameParams
from .problem import MatrixGame

__all__ = ["GameParams", "MatrixGame"]
