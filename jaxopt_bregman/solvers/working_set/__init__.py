"""The working-set method for sparse linear models."""

from .solver import WorkingSet

__all__ = ["WorkingSet"]
