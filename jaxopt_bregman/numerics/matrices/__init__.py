"""Matrices that are sparse, structured or spread over devices, beside plain arrays."""
