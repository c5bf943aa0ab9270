"""A smooth function of the user's, under a constraint."""
