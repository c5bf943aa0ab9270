"""The families of a GLM. A new one is a file like gamma.py, and a row here."""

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
