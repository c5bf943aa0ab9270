"""The alphas that a cross-validation tries by default."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..core.compilation import compiled
from ..numerics.algebra import ratio
from ..problems.glm import GLM
from ..solvers.working_set.derivatives import coordinate_curvatures

_LEAST_L1_RATIO = 1e-3  # Below this the lasso's term says nothing of where a useful alpha lies.
_RIDGE_START = 100  # A ridge of so many times the whole curvature leaves a hundredth of any fit.


def default_alphas(problem: GLM, l1_ratio: float, count: int, eps: float) -> np.ndarray:
    """From the largest useful one down to `eps` times it, evenly in the logarithm.

    A ridge never makes a coefficient zero, and acts where it is near the curvature of the loss. Its
    grid runs from well above that of all columns together to `eps` times that of the flattest.
    """
    if l1_ratio < _LEAST_L1_RATIO:
        curvatures = np.asarray(_curvatures(problem.prepared()))
        if len(curvatures := curvatures[curvatures > 0]):
            return np.geomspace(_RIDGE_START * curvatures.sum(), eps * curvatures.min(), count)
    largest = float(problem.l1_max()) / max(l1_ratio, _LEAST_L1_RATIO)
    return (largest or 1) * np.geomspace(1, eps, count)


@compiled
def _curvatures(problem: GLM) -> Array:
    """Of the null model in each penalised coefficient, over that of a ridge of one."""
    model = eqx.tree_at(lambda glm: glm.l2, problem, jnp.ones_like(problem.l2)).linear_model()
    ridge = model.penalty.l2 * model.penalty.weights
    plain = eqx.tree_at(lambda own: own.penalty.l2, model, jnp.zeros_like(problem.l2))
    return ratio(
        coordinate_curvatures(plain, model.loss.hessian(model.null_fit().prediction)), ridge
    )
