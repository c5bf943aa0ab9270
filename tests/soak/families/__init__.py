"""For each family: how a problem is drawn, how it is built, and what its optimum is."""
