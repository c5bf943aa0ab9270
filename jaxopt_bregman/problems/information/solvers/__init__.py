"""Methods for channel capacity and rate-distortion."""
