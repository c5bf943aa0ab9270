"""The benchmark of `make bench-gpu`."""
