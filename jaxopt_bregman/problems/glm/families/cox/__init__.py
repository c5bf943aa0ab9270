"""Cox's proportional hazards."""

from .family import Cox

__all__ = ["Cox"]
