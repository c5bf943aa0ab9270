"""The kinds of config, by the name of their table."""

from . import (
    balance,
    bands,
    calibration,
    channels,
    denoising,
    games,
    glm,
    maxent,
    projections,
    saddles,
    transport,
)

FAMILIES = {
    "glm": glm.GLM_FAMILY,
    "bands": bands.BANDS,
    "maxent": maxent.MAXENT,
    "game": games.GAME,
    "projection": projections.PROJECTION,
    "calibration": calibration.CALIBRATION,
    "balance": balance.BALANCE,
    "scaling": projections.SCALING,
    "transport": transport.TRANSPORT,
    "young": projections.YOUNG,
    "capacity": channels.CAPACITY,
    "rate-distortion": channels.RATE_DISTORTION,
    "denoise": denoising.DENOISE,
    "restore": denoising.RESTORE,
    "posterior": denoising.POSTERIOR,
    "hamilton-jacobi": saddles.HAMILTON_JACOBI,
    "saddle-point": saddles.SADDLE_POINT,
}
