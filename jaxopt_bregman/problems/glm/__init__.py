"""Sparse generalised linear models."""

from .cross_validation import CrossValidation, cross_validate
from .params import GLMParams
from .problem import GLM

__all__ = ["GLM", "CrossValidation", "GLMParams", "cross_validate"]
