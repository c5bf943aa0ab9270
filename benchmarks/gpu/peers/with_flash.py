"""Sinkhorn's alternating updates by the Triton kernel of FlashSinkhorn, without TF32.

For the cost |x − y|², the kernel takes ĝ = g − |y|² and returns f − |x|², which is

    −ε·log Σⱼ bⱼ·exp((2·xᵢ·yⱼ + ĝⱼ)/ε).

The loop is ours, because that of the package can neither resume nor be given a size of tile.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import torch
from flash_sinkhorn.kernels.sinkhorn_flashstyle_sqeuclid import flashsinkhorn_lse_fused
from torch import Tensor

import jaxopt_bregman as jb

from ...harness import MissingPeerError, stopwatch
from .search import Method
from .tensors import DEVICE, as_tensor, wait_for_device


class _Tile(NamedTuple):
    block_m: int
    block_n: int
    block_k: int
    num_warps: int
    num_stages: int


# The package's autotuner compiles 44 tiles, at 1 to 4 s each, and its fixed tile spills registers
# on an H100. These three of the 44 spill few or none.
_TILES = _Tile(64, 64, 32, 4, 2), _Tile(128, 64, 32, 8, 3), _Tile(128, 128, 16, 8, 3)


class _Shifted(NamedTuple):
    """The potentials, less the squared norms of their points."""

    f: Tensor
    g: Tensor


def sinkhorn(problem: jb.Transport) -> Method:
    """The clouds are centred beforehand, or float32 would not resolve the tolerance."""
    if DEVICE != "cuda":
        raise MissingPeerError("needs a GPU")
    centre, epsilon = np.mean(np.asarray(problem.y), axis=0), float(problem.epsilon)
    x, y = (as_tensor(np.asarray(points) - centre) for points in (problem.x, problem.y))
    log_a, log_b = (as_tensor(np.full(len(z), -math.log(len(z)))) for z in (x, y))
    norms = [torch.sum(z**2, dim=1) for z in (x, y)]
    start, fastest = _Shifted(-norms[0], -norms[1]), _TILES[0]

    def sweeps(state: _Shifted | None, count: int, tile: _Tile | None = None) -> _Shifted:
        options = {"cost_scale": 1.0, "allow_tf32": False, **(tile or fastest)._asdict()}
        f, g = state or start
        for _ in range(count):
            f = flashsinkhorn_lse_fused(x, y, g, log_b, epsilon, **options)
            g = flashsinkhorn_lse_fused(y, x, f, log_a, epsilon, **options)
        wait_for_device()
        return _Shifted(f, g)

    def tune() -> None:
        def seconds(tile: _Tile) -> float:
            sweep = functools.partial(sweeps, None, 1, tile)
            return min(stopwatch(sweep)[0] for _ in range(2))  # The first may compile.

        nonlocal fastest
        fastest = min(_TILES, key=seconds)

    def potentials(state: _Shifted) -> list[np.ndarray]:
        return [(own + norm).cpu().numpy() for own, norm in zip(state, norms, strict=True)]

    return Method(sweeps, potentials, tune=tune)
