"""One folder for each family, with all that only it uses. No family imports another."""
