"""Density bands: the weighted KL problem of Fauß and Zoubir (2018), with weights (0.7, 0.3)."""
