"""The nonlinear primal-dual hybrid gradient method."""

from .solver import PDHG

__all__ = ["PDHG"]
