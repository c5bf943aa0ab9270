"""Total variation in deepinv (Tachella and others, 2025), by its two primal-dual methods."""

import torch
from deepinv.models import TVDenoiser
from deepinv.optim import L2, PDCP, L12Prior
from deepinv.physics import BlurFFT
from torch import Tensor

import jaxopt_bregman as jb

from ...restore import case as blur
from .search import Method
from .tensors import DEVICE, as_tensor, wait_for_device

# The primal steps. Half or twice these took as many steps or more on 384 × 384 images of such
# blocks. There ADMM around the denoiser took three times as many as Chambolle and Pock's method.
_DENOISING_STEP, _DEBLURRING_STEP = 0.01, 4.0
_SQUARED_NORM = 8  # Of the differences of an image.


def denoising(problem: jb.Denoise) -> Method:
    """A denoiser resumes from its last call. Its stopping test never passes, but cannot be off."""
    observed, t = as_tensor(problem.observed)[None, None], float(problem.t)

    def advance(denoiser: TVDenoiser | None, steps: int) -> TVDenoiser:
        denoiser = denoiser or TVDenoiser(tau=_DENOISING_STEP, crit=0.0)
        denoiser.n_it_max = steps
        denoiser(observed, ths=t)
        wait_for_device()
        return denoiser

    return Method(advance, lambda denoiser: [denoiser.x2[0, 0].cpu().numpy()])


def deblurring(problem: jb.Restore) -> Method:
    """Chambolle and Pock's method, with the misfit's proximal map by FFT and no inner loop."""
    observed, kernel = (as_tensor(x)[None, None] for x in (problem.observed, blur.kernel()))
    physics = BlurFFT(tuple(observed.shape[1:]), kernel, device=DEVICE)

    def advance(state: tuple[Tensor, ...] | None, steps: int) -> tuple[Tensor, ...]:
        """The state is the image, its extrapolation, and the dual variable."""
        solver = PDCP(
            K=TVDenoiser.nabla,
            K_adjoint=TVDenoiser.nabla_adjoint,
            data_fidelity=L2(),
            prior=L12Prior(l2_axis=-1),
            lambda_reg=float(problem.t),
            stepsize=_DEBLURRING_STEP,
            stepsize_dual=1 / (_SQUARED_NORM * _DEBLURRING_STEP),
            g_first=True,
            max_iter=steps,
            get_output=lambda iterate: iterate["est"],
        )
        start = state or (observed, observed, torch.zeros((*observed.shape, 2), device=DEVICE))
        state = solver(observed, physics, init=start)
        wait_for_device()
        return state

    return Method(advance, lambda state: [state[0][0, 0].cpu().numpy()])
