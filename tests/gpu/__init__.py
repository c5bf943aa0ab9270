"""The checks of `make test-gpu`."""
