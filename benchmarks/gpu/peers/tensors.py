"""Arrays for the peers that use PyTorch. They pass through the host, which is never timed."""

from typing import Any

import jax
import numpy as np
import torch

DEVICE = "cuda" if jax.default_backend() == "gpu" else "cpu"


def as_tensor(array: Any) -> torch.Tensor:
    """On the kind of device that JAX uses."""
    return torch.from_numpy(np.array(array, np.float32)).to(DEVICE)


def wait_for_device() -> None:
    """Return once PyTorch's kernels have run."""
    if DEVICE == "cuda":
        torch.cuda.synchronize()
