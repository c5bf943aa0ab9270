"""Newton's method for small games, with a barrier where the temperature is not enough of one."""

from .solver import PathFollowing

__all__ = ["PathFollowing"]
