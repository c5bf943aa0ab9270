"""Elastic-net estimators for scikit-learn, with a certified gap. They need the `sklearn` extra."""

from .estimators import GLMClassifier, GLMClassifierCV, GLMRegressor, GLMRegressorCV

__all__ = ["GLMClassifier", "GLMClassifierCV", "GLMRegressor", "GLMRegressorCV"]
