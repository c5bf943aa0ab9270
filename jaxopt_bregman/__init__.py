"""Convex solvers in Bregman geometry, with a certified optimality gap, in JAX."""

from .convex.function import Conjugate, ConvexFunction, Zero
from .convex.geometry import BinaryEntropy, Entropy, Euclidean, Geometry
from .convex.norms import GroupL1, LInf
from .convex.operators import FunctionOperator, LinearOperator, MatrixOperator
from .convex.penalties import L1, ElasticNet, L1Ball, SquaredNorm
from .convex.sets import Ball, Box, NegativeEntropy, Simplex
from .convex.transforms import Shifted, Tilted
from .core.path import path
from .core.problem import Certificate, Problem
from .core.solution import Solution
from .core.solve import certify, solve
from .core.solver import Solver
from .core.status import ConvergenceWarning, InfeasibleError, Status
from .problems.bands import (
    Band,
    BandFunctional,
    BandParams,
    BandProblem,
    ChiSquared,
    DetectionCost,
    Hellinger,
    JensenShannon,
    LeastFavorablePair,
    TotalVariationDistance,
    WeightedKL,
    confidence_band,
    contamination_band,
    least_favorable_pair,
    scaled_band,
)
from .problems.games import GameParams, MatrixGame
from .problems.glm import GLM, GLMParams
from .problems.maxent import FeatureMap, MaxEnt, MaxEntParams
from .problems.saddle_point import SaddleParams, SaddlePoint
from .solvers.block_descent import BlockDescent, ProximalBlockDescent
from .solvers.interior_point import InteriorPoint
from .solvers.path_following import PathFollowing
from .solvers.pdhg import PDHG
from .solvers.reduced_newton import ReducedNewton
from .solvers.working_set import WorkingSet

__version__ = "0.1.0"

__all__ = [
    "GLM",
    "L1",
    "PDHG",
    "Ball",
    "Band",
    "BandFunctional",
    "BandParams",
    "BandProblem",
    "BinaryEntropy",
    "BlockDescent",
    "Box",
    "Certificate",
    "ChiSquared",
    "Conjugate",
    "ConvergenceWarning",
    "ConvexFunction",
    "DetectionCost",
    "ElasticNet",
    "Entropy",
    "Euclidean",
    "FeatureMap",
    "FunctionOperator",
    "GLMParams",
    "GameParams",
    "Geometry",
    "GroupL1",
    "Hellinger",
    "InfeasibleError",
    "InteriorPoint",
    "JensenShannon",
    "L1Ball",
    "LInf",
    "LeastFavorablePair",
    "LinearOperator",
    "MatrixGame",
    "MatrixOperator",
    "MaxEnt",
    "MaxEntParams",
    "NegativeEntropy",
    "PathFollowing",
    "Problem",
    "ProximalBlockDescent",
    "ReducedNewton",
    "SaddleParams",
    "SaddlePoint",
    "Shifted",
    "Simplex",
    "Solution",
    "Solver",
    "SquaredNorm",
    "Status",
    "Tilted",
    "TotalVariationDistance",
    "WeightedKL",
    "WorkingSet",
    "Zero",
    "certify",
    "confidence_band",
    "contamination_band",
    "least_favorable_pair",
    "path",
    "scaled_band",
    "solve",
]
