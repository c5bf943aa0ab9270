"""Sparse generalised linear models."""

from .params import GLMParams
from .problem import GLM
from .selection.cross_validation import CrossValidation, cross_validate
from .selection.frequencies import Bootstrap, StabilitySelection
from .selection.resampling import bootstrap, stability_selection

__all__ = [
    "GLM",
    "Bootstrap",
    "CrossValidation",
    "GLMParams",
    "StabilitySelection",
    "bootstrap",
    "cross_validate",
    "stability_selection",
]
