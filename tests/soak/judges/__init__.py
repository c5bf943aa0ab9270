"""Small solvers in NumPy that share no code with the library."""
