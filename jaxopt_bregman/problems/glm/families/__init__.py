"""The families of a GLM. A new one is a file like gamma.py, and a row here."""

from typing import Any

from .binomial import Binomial
from .cox import Cox
from .family import Family
from .gamma import Gamma
from .gaussian import Gaussian
from .logistic import Logistic
from .multinomial import Multinomial
from .negative_binomial import NegativeBinomial
from .poisson import Poisson
from .tweedie import Tweedie

FAMILIES: dict[str, Family] = {
    "logistic": Logistic(),
    "gaussian": Gaussian(),
    "poisson": Poisson(),
    "multinomial": Multinomial(),
    "binomial": Binomial(),
    "gamma": Gamma(),
    "tweedie": Tweedie(),
    "negative_binomial": NegativeBinomial(),
    "cox": Cox(),
}


def family_of(name: str, **parameters: Any) -> Family:
    """The family of this name, which must have been given its own parameter and no other."""
    if name not in FAMILIES:
        raise ValueError(f"family must be one of {list(FAMILIES)}, but is {name!r}.")
    for parameter, value in parameters.items():
        (owner,) = (key for key, family in FAMILIES.items() if family.parameter == parameter)
        if owner == name and value is None:
            raise ValueError(f"family={name!r} needs a {parameter}.")
        if owner != name and value is not None:
            raise ValueError(f"{parameter} is only for family={owner!r}, but family is {name!r}.")
    return FAMILIES[name]
