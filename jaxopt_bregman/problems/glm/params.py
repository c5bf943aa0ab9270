"""The answer of a GLM."""

from typing import NamedTuple

from jax import Array
from jaxtyping import Float


class GLMParams(NamedTuple):
    """The fit of a `GLM`, whose linear predictor is X·coef + intercept + offset."""

    coef: Float[Array, " features *classes"]
    intercept: Float[Array, "*classes"]
