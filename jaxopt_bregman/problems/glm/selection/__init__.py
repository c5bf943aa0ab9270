"""Refitting a GLM under other weights: cross-validation, the bootstrap, stability selection."""
