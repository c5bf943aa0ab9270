"""Fenchel–Rockafellar duality for min g(x) + h(Ax), from any two functions with a prox."""
