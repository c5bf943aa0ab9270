"""Methods for matrix games. Large games use the shared PDHG."""
