"""Convex solvers in Bregman geometry, with a certified optimality gap, in JAX."""

from .convex.function import ConvexFunction
from .convex.geometry import BinaryEntropy, Entropy, Euclidean, Geometry
from .convex.operators import FunctionOperator, LinearOperator, MatrixOperator
from .convex.penalties import L1, ElasticNet, L1Ball, SquaredNorm
from .convex.sets import Ball, Box, NegativeEntropy, Simplex
from .core.path import path
from .core.problem import Certificate, Problem
from .core.solution import Solution
from .core.solve import certify, solve
from .core.solver import Solver
from .core.status import ConvergenceWarning, InfeasibleError, Status
from .problems.glm import GLM, GLMParams
from .solvers.pdhg import PDHG
from .solvers.working_set import WorkingSet

__version__ = "0.1.0"

__all__ = [
    "GLM",
    "L1",
    "PDHG",
    "Ball",
    "BinaryEntropy",
    "Box",
    "Certificate",
    "ConvergenceWarning",
    "ConvexFunction",
    "ElasticNet",
    "Entropy",
    "Euclidean",
    "FunctionOperator",
    "GLMParams",
    "Geometry",
    "InfeasibleError",
    "L1Ball",
    "LinearOperator",
    "MatrixOperator",
    "NegativeEntropy",
    "Problem",
    "Simplex",
    "Solution",
    "Solver",
    "SquaredNorm",
    "Status",
    "WorkingSet",
    "certify",
    "path",
    "solve",
]
