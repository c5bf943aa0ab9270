"""The arguments that define a posterior."""

from typing import Any, ClassVar

import equinox as eqx
from jax import Array

from ....convex.priors.composite import prior_checks
from ....convex.priors.piecewise import Piecewise
from ....core.arrays import as_scalar
from ....core.checks import Check, finite, positive
from ..lax_oleinik import as_point
from .priors import as_any_prior


class Setting(eqx.Module):
    """The density ∝ exp(−(‖x − u‖²/(2t) + prior(u))/ε)."""

    x: Array
    prior: Any
    t: Array
    epsilon: Array

    small_size: ClassVar[int] = 0  # Even on a few numbers, a sampler takes many steps.

    @classmethod
    def of(cls, name: str, x: Any, prior: Any, t: Any, epsilon: Any) -> "Setting":
        """From a user's arguments, of which the first is called `name`."""
        if isinstance(prior, Piecewise):
            raise TypeError(
                f"A {type(prior).__name__} has no posterior mean here. The counterpart of a "
                "Minimum is a Mixture."
            )
        x = as_point(name, x)
        scalars = as_scalar("t", t, x.dtype), as_scalar("epsilon", epsilon, x.dtype)
        return cls(x, as_any_prior("prior", prior, x), *scalars)

    def checks(self, name: str) -> list[Check]:
        """Conditions on the values."""
        own = [finite(name, self.x), positive("t", self.t), positive("epsilon", self.epsilon)]
        return own + prior_checks("prior", self.prior)
