"""Bregman projections beside the packages for balancing, raking and optimal transport."""
