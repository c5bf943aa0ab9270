"""Methods for a smooth function plus one with a prox."""
