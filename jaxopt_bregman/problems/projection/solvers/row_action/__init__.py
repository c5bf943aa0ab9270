"""The row-action methods of Mályusz and Varga (2019)."""

from .solver import PrimalDualRowAction, RowAction

__all__ = ["PrimalDualRowAction", "RowAction"]
