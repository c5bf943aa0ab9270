"""The nonlinear primal-dual hybrid gradient method."""

from .finish import PDHGWithNewton
from .solver import PDHG

__all__ = ["PDHG", "PDHGWithNewton"]
