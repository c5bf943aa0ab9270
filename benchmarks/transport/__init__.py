"""Entropic transport between point clouds."""
