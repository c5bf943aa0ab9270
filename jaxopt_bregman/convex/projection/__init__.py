"""Minimising a separable divergence under linear constraints: what its solvers share."""
