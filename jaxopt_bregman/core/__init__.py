"""The protocols, the one driver loop, paths and implicit differentiation."""
