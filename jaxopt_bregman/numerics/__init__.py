"""Matrices, operators, linear solves, line searches, roots and quadrature."""
