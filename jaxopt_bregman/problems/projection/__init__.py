"""Bregman projections, Young programmes, matrix scaling and calibration."""

from .calibration import Calibration, calibrate
from .problem import BregmanProjection, ProjectionParams
from .scaling import MatrixScaling, ScalingParams
from .young import YoungParams, YoungProgram

__all__ = [
    "BregmanProjection",
    "Calibration",
    "MatrixScaling",
    "ProjectionParams",
    "ScalingParams",
    "YoungParams",
    "YoungProgram",
    "calibrate",
]
