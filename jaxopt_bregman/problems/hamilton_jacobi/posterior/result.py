"""What is known about a posterior."""

from typing import NamedTuple

from jax import Array


class Posterior(NamedTuple):
    """The moments of the density ∝ exp(−(‖observed − u‖²/(2t) + prior(u))/ε), entry by entry.

    Attributes:
        standard_error: That of `mean`. Zero for a closed form.
        value: S_ε(observed, t), which solves the viscous equation. None from a sampler.
        r_hat: From a sampler: the spread of all draws over that within short runs of them. Above
            1.1 the chains have not mixed, and `standard_error` is too small.
    """

    mean: Array
    variance: Array
    standard_error: Array
    value: Array | None = None
    r_hat: Array | None = None
