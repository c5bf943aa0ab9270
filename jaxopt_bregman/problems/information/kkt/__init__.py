"""Smooth convex-concave problems on boxes, in the form that Newton's method takes."""
