"""The multinomial family."""

from .family import Multinomial

__all__ = ["Multinomial"]
