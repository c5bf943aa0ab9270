"""Priors and initial data that are more than one function with a prox."""
