"""Total variation: the MAP estimate and the posterior mean."""
