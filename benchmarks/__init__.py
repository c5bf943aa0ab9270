"""Our solvers beside their peers, at equal accuracy. Run with `make bench`."""
