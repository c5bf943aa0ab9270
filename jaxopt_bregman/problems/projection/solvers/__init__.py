"""Methods for Bregman projections."""
