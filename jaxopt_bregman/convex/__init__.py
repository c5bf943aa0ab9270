"""Geometries, convex functions and sets, linear operators and root finding."""
