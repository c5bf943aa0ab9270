"""Estimates from calibrated weights, with standard errors under the design of the sample."""
