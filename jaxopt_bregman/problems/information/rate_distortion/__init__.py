"""The rate-distortion function of a discrete memoryless source."""

from .model import RateDistortionParams
from .problem import RateDistortion

__all__ = ["RateDistortion", "RateDistortionParams"]
