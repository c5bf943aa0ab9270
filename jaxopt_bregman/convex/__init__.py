"""Geometries, and convex functions, sets and priors: value, conjugate and prox."""
