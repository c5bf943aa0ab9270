"""The parts of a problem that a config can name, as "KL" or as {kind = "Alpha", alpha = 0.5}.

Only the classes listed here can be built, and only from numbers, arrays and other such parts.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

import jaxopt_bregman as jb

from .config import Section, chosen
from .inputs import Inputs, Names

Kinds = Mapping[str, Callable[..., Any]]
T = TypeVar("T")


def _kinds(*classes: Any) -> Kinds:
    return {kind.__name__: kind for kind in classes}


FUNCTIONS = _kinds(
    *(jb.Zero, jb.L1, jb.L2, jb.LInf, jb.GroupL1, jb.SquaredNorm, jb.ElasticNet),
    *(jb.NegativeEntropy, jb.LogisticLoss, jb.Shifted, jb.Tilted, jb.Conjugate),
    *(jb.Box, jb.Ball, jb.BoxBall, jb.L1Ball, jb.Simplex),
)
PRIORS = {
    **FUNCTIONS,
    **_kinds(jb.TotalVariation, jb.TruncatedTotalVariation, jb.HalfQuadratic),
    **_kinds(jb.Composed, jb.Minimum, jb.Mixture, jb.GaussianMixture),
}
DIVERGENCES = _kinds(jb.KL, jb.ItakuraSaito, jb.Alpha, jb.SquaredEuclidean, jb.BoundedLogit)
FUNCTIONALS = _kinds(
    *(jb.WeightedKL, jb.Hellinger, jb.ChiSquared, jb.JensenShannon),
    *(jb.TotalVariationDistance, jb.DetectionCost),
)
UNCERTAINTIES = _kinds(
    *(jb.AffineUncertainty, jb.HullUncertainty, jb.FiniteUncertainty),
    *(jb.IntervalUncertainty, jb.KLUncertainty),
)
_SOLVERS = [x for x in vars(jb).values() if inspect.isclass(x) and jb.Solver in x.__mro__[1:]]
SOLVERS = _kinds(*(x for x in _SOLVERS if x is not jb.OptaxSolver))  # It takes a Python object.

_INNER = {"function": FUNCTIONS, "within": FUNCTIONS}
_LISTS = "pieces", "components"
_INDICES = "groups", "edges"
_BY_COLUMN = "operator", "costs", "means"  # These have a column for each entry, and not a row.
_MATRICES = *_BY_COLUMN, "channels", "perturbations"


def part(
    inputs: Inputs,
    section: Section,
    key: str,
    kinds: Kinds,
    labels: tuple[Names, Names] = (None, None),
    adapt: Callable[[str, dict[str, Any]], dict[str, Any]] = lambda kind, arguments: arguments,
) -> Any:
    """Build the part that a key describes.

    Its arrays are put in the order of the `labels` of rows and columns, and its family may `adapt`
    the arguments.
    """
    value = section.get(key)
    own = (
        Section(section.at(key), {"kind": value})
        if isinstance(value, str)
        else section.section(key)
    )
    kind = chosen(own.name, own.text("kind"), kinds)
    build = kinds[kind]
    signature = inspect.signature(build.__init__ if inspect.isclass(build) else build)
    parameters = {k: x for k, x in signature.parameters.items() if k not in ("self", "key")}
    own.only(["kind", *parameters])
    arguments = {
        name: _argument(inputs, own, parameter, labels)
        for name, parameter in parameters.items()
        if name in own or parameter.default is parameter.empty
    }
    return build(**adapt(kind, arguments))


def assembled(build: Callable[..., T], *arguments: Any, **options: Any) -> T:
    """The library refuses a part of the wrong kind with a `TypeError`, which here is bad input."""
    try:
        return build(*arguments, **options)
    except TypeError as error:
        raise ValueError(str(error)) from error


def _argument(
    inputs: Inputs, own: Section, parameter: inspect.Parameter, labels: tuple[Names, Names]
) -> Any:
    name, default = parameter.name, parameter.default
    if name in _INNER:
        if "operator" in own:
            labels = inputs.array(own, "operator").rows, None
        return part(inputs, own, name, _INNER[name], labels)
    if name in _LISTS:
        if not (isinstance(given := own.get(name), list) and given):
            raise ValueError(f"{own.at(name)} must be a list of parts, but is {given!r}.")
        each = Section(own.at(name), {str(k): x for k, x in enumerate(given)})
        return [part(inputs, each, key, PRIORS, labels) for key in each.values]
    if isinstance(default, bool):
        return own.flag(name)
    if isinstance(default, str):
        return str(own.text(name))
    if isinstance(default, int) or name == "channel_axis":
        return own.integer(name, least=-32 if default is None else 0)
    entries, columns = (None, None) if name == "edges" else labels
    across = name == "costs" or (name in _BY_COLUMN and columns is None)
    values = inputs.like(own, name, *((columns, entries) if across else (entries, columns)))
    if values.ndim == 1 or (values.ndim == 2 and 1 in values.shape and name not in _MATRICES):
        values = inputs.vector(own, name, entries)
    if name in _INDICES:
        if (values != np.round(values)).any():
            raise ValueError(f"{own.at(name)} must hold whole numbers.")
        return values.astype(int)
    return values if values.ndim else float(values)
