"""Channel capacity."""
