"""Methods for densities in bands."""
