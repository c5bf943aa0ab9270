"""Least favourable densities in bands."""

from .binary_test import LeastFavorablePair, least_favorable_pair
from .builders import Band, confidence_band, contamination_band, scaled_band
from .detection import DetectionCost, TotalVariationDistance
from .divergences import ChiSquared, Hellinger, JensenShannon, WeightedKL
from .params import BandParams
from .pointwise import BandFunctional
from .problem import BandProblem

__all__ = [
    "Band",
    "BandFunctional",
    "BandParams",
    "BandProblem",
    "ChiSquared",
    "DetectionCost",
    "Hellinger",
    "JensenShannon",
    "LeastFavorablePair",
    "TotalVariationDistance",
    "WeightedKL",
    "confidence_band",
    "contamination_band",
    "least_favorable_pair",
    "scaled_band",
]
