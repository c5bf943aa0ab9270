"""Convex solvers in Bregman geometry, with a certified optimality gap, in JAX."""

from .convex.divergences import KL, Alpha, BoundedLogit, ItakuraSaito, SquaredEuclidean
from .convex.function import Conjugate, ConvexFunction, Zero
from .convex.generated import BregmanDivergence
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
from .problems.projection import (
    BregmanProjection,
    Calibration,
    MatrixScaling,
    ProjectionParams,
    ScalingParams,
    YoungParams,
    YoungProgram,
    calibrate,
)
from .problems.saddle_point import SaddleParams, SaddlePoint
from .solvers.block_descent import BlockDescent, ProximalBlockDescent
from .solvers.dual_newton import DualNewton
from .solvers.interior_point import InteriorPoint
from .solvers.path_following import PathFollowing
from .solvers.pdhg import PDHG
from .solvers.proportional_fitting import ProportionalFitting
from .solvers.reduced_newton import ReducedNewton
from .solvers.row_action import PrimalDualRowAction, RowAction
from .solvers.working_set import WorkingSet

__version__ = "0.1.0"

__all__ = [
    "GLM",
    "KL",
    "L1",
    "PDHG",
    "Alpha",
    "Ball",
    "Band",
    "BandFunctional",
    "BandParams",
    "BandProblem",
    "BinaryEntropy",
    "BlockDescent",
    "BoundedLogit",
    "Box",
    "BregmanDivergence",
    "BregmanProjection",
    "Calibration",
    "Certificate",
    "ChiSquared",
    "Conjugate",
    "ConvergenceWarning",
    "ConvexFunction",
    "DetectionCost",
    "DualNewton",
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
    "ItakuraSaito",
    "JensenShannon",
    "L1Ball",
    "LInf",
    "LeastFavorablePair",
    "LinearOperator",
    "MatrixGame",
    "MatrixOperator",
    "MatrixScaling",
    "MaxEnt",
    "MaxEntParams",
    "NegativeEntropy",
    "PathFollowing",
    "PrimalDualRowAction",
    "Problem",
    "ProjectionParams",
    "ProportionalFitting",
    "ProximalBlockDescent",
    "ReducedNewton",
    "RowAction",
    "SaddleParams",
    "SaddlePoint",
    "ScalingParams",
    "Shifted",
    "Simplex",
    "Solution",
    "Solver",
    "SquaredEuclidean",
    "SquaredNorm",
    "Status",
    "Tilted",
    "TotalVariationDistance",
    "WeightedKL",
    "WorkingSet",
    "YoungParams",
    "YoungProgram",
    "Zero",
    "calibrate",
    "certify",
    "confidence_band",
    "contamination_band",
    "least_favorable_pair",
    "path",
    "scaled_band",
    "solve",
]
