"""Optimising mutual information: channel capacity and rate-distortion."""
