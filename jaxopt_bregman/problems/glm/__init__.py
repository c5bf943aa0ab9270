"""Sparse generalised linear models."""

from .params import GLMParams
from .problem import GLM

__all__ = ["GLM", "GLMParams"]
