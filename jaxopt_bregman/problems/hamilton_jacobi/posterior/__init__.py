"""Posterior means, and the viscous Hamilton–Jacobi equation."""

from .mean import posterior_mean
from .priors import GaussianMixture, Mixture, Separable
from .regularizer import posterior_regularizer
from .result import Posterior

__all__ = [
    "GaussianMixture",
    "Mixture",
    "Posterior",
    "Separable",
    "posterior_mean",
    "posterior_regularizer",
]
