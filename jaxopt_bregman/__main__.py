"""`python -m jaxopt_bregman`, the same as `jaxopt-bregman`."""

from .cli.main import launch

launch()
