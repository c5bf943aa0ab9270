"""The user's own smooth function, with a penalty or a constraint: min f(x) + g(x)."""

from .params import MinimizeParams
from .problem import Minimize

__all__ = ["Minimize", "MinimizeParams"]
