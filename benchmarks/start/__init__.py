"""The time from starting Python to an answer."""
