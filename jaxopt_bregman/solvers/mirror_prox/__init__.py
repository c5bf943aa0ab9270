"""The extragradient method with Bregman steps."""

from .solver import MirrorProx

__all__ = ["MirrorProx"]
