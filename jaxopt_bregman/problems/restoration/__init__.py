"""Deblurring, inpainting, and other linear inverse problems under a convex prior."""

from .convolution import Convolution
from .mask import Mask
from .params import RestoreParams
from .problem import Restore

__all__ = ["Convolution", "Mask", "Restore", "RestoreParams"]
