"""Methods for denoising, and for a minimum of convex pieces."""
