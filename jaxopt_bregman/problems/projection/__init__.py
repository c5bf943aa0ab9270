"""Bregman projections, Young programmes, matrix scaling and calibration."""

from .calibration import Calibration, calibrate
from .problem import BregmanProjection, ProjectionParams
from .scaling import MatrixScaling, ScalingParams
from .survey.balance import Balance, balance
from .survey.estimate import Estimate
from .survey.replicates import ReplicateWeights
from .young import YoungParams, YoungProgram

__all__ = [
    "Balance",
    "BregmanProjection",
    "Calibration",
    "Estimate",
    "MatrixScaling",
    "ProjectionParams",
    "ReplicateWeights",
    "ScalingParams",
    "YoungParams",
    "YoungProgram",
    "balance",
    "calibrate",
]
