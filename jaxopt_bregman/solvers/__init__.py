"""The methods that several families share, each with the form of problem that it needs."""
