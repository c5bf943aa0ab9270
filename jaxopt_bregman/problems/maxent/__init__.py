"""Maximum entropy, and the features that species-distribution models give it."""

from .features import FeatureMap
from .params import MaxEntParams
from .problem import MaxEnt

__all__ = ["FeatureMap", "MaxEnt", "MaxEntParams"]
