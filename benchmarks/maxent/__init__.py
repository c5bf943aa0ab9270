"""Maximum entropy beside L-BFGS-B."""
