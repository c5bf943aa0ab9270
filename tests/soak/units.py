"""The same problem in other units: inexact factors, and shifts that the problem does not see.

A law takes a generator and a problem's arrays in float64.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from tests.soak.families.models import RESPONSES, STANDARDISED
from tests.soak.raw import unit


class Converted(NamedTuple):
    arrays: dict  # Those that change.
    factor: float  # On differences of the value.
    back: Callable = lambda params: params  # To the first units, as far as a judge reads them.


def _shift(rng, x, axis=None):
    return rng.uniform(-20, 20) * x.std(axis)


def _rescaled(field, factor, shift=0.0):
    return lambda params: params._replace(**{field: getattr(params, field) / factor - shift})


def glm(rng, X, y, l1, l2, family, power=2, dispersion=None):
    c, shift = unit(rng, None if l1 or l2 else X.shape[1]), _shift(rng, X, 0)
    k = 1.0 if family in ("logistic", "binomial", "negative_binomial", "cox") else unit(rng)
    stretch, origin = (k, _shift(rng, y)) if family == "gaussian" else (1.0, 0.0)
    factor = {"gaussian": k * k, "poisson": k}.get(family, k ** (2 - power))
    size = 1.0 if family == STANDARDISED else np.max(c) / stretch
    arrays = {"X": c * (X + shift), "y": k * (y + origin)}

    def back(params):
        coef = (params.coef.T * c / stretch).T
        intercept = (
            params.intercept / stretch
            - origin
            - np.log(k) * (family in ("poisson", "gamma", "tweedie"))
        )
        return params._replace(coef=coef, intercept=intercept + shift @ coef)

    return Converted(arrays | {"l1": factor * size * l1, "l2": factor * size**2 * l2}, factor, back)


def maxent(rng, features, targets, prior, l1, l2):
    c, shift = unit(rng), _shift(rng, features, 0)
    arrays = {"features": c * (features + shift), "targets": c * (targets + shift)}
    arrays |= {"prior": unit(rng) * prior, "l1": c * l1, "l2": c * c * l2}
    return Converted(arrays, 1.0, _rescaled("weights", 1 / c))


def regression(rng, A, b, **penalty):
    c, k = unit(rng, 2)
    arrays = {"A": c * A, "b": k * b} | {name: c * k * x for name, x in penalty.items()}
    return Converted(arrays, k * k, _rescaled("x", k / c))


def programme(rng, A, c, lower, upper):
    (k, price), rows = unit(rng, 2), unit(rng, len(A))
    arrays = {"A": rows[:, None] * A, "c": price * c}
    arrays |= {"lower": k * rows * lower, "upper": k * rows * upper}
    return Converted(arrays, k * price, _rescaled("x", k))


def projection(rng, reference, A, degree=1, **sides):
    k, rows = unit(rng), unit(rng, len(A))
    arrays = {name: k * rows * side for name, side in sides.items()}
    arrays |= {"reference": k * reference, "A": rows[:, None] * A}
    return Converted(arrays, k**degree, _rescaled("x", k))


def young(rng, A, x_hat, z_hat, c):
    k, price = unit(rng, 2)
    arrays = {"A": unit(rng, (len(A), 1)) * A, "x_hat": k * x_hat, "z_hat": price * z_hat}
    return Converted(arrays | {"c": k * price * c}, k * price, _rescaled("x", k))


def scaling(rng, table, rows, columns, log):
    k = unit(rng)
    arrays = {"table": table + np.log(k) if log else k * table}
    return Converted(arrays | {"rows": k * rows, "columns": k * columns}, k, _rescaled("table", k))


def clouds(rng, x, y, a, b, **prices):
    k, shift = unit(rng), _shift(rng, x, 0)
    arrays = {"x": k * (x + shift), "y": k * (y + shift)}
    arrays |= {name: k * k * price for name, price in prices.items()}
    return Converted(arrays, k * k, lambda params: params._make(z / k / k for z in params))


def bands(rng, lower, upper, weights, grid):
    c = unit(rng)
    arrays = {"lower": lower / c, "upper": upper / c, "weights": c * weights, "grid": c * grid}
    return Converted(arrays, 1.0, _rescaled("densities", 1 / c))


def game(rng, payoff, **heat):
    k = unit(rng)
    arrays = {name: k * x for name, x in heat.items()}
    return Converted(arrays | {"payoff": k * (payoff + _shift(rng, payoff))}, k)


def circle(rng, points):
    k, shift = unit(rng), _shift(rng, points, 0)
    return Converted({"points": k * (points + shift)}, k * k, _rescaled("x", k, shift))


def spending(rng, budget, name, **arrays):
    k, shift = unit(rng), abs(_shift(rng, arrays[name]))
    return Converted({name: k * (arrays[name] + shift), "budget": k * (budget + shift)}, 1.0)


def drifting(rng, channel, drift, reach):
    k = unit(rng)
    return Converted({"drift": drift / k, "reach": k * reach}, 1.0)


def image(rng, observed, t):
    k, shift = unit(rng), _shift(rng, observed)
    arrays = {"observed": k * (observed + shift), "t": k * t}
    return Converted(arrays, k, _rescaled("estimate", k, shift))


def blurred(rng, observed, kernel, t):
    (k, gain), shift = unit(rng, 2), _shift(rng, observed)
    arrays = {"observed": k * (observed + shift), "kernel": gain * kernel, "t": k * gain * t}
    return Converted(arrays, k / gain, _rescaled("estimate", k / gain, shift / kernel.sum()))


def mixture(rng, densities, counts):
    k = unit(rng)
    return Converted({"counts": k * counts}, k)


def denoiser(rng, observed, log_weight):
    arrays, k, back = image(rng, observed, np.exp(log_weight))
    return Converted(
        {"observed": arrays["observed"], "log_weight": np.log(arrays["t"])}, k * k, back
    )


def front(rng, x, centre, t, speed, weight):
    (k, time, height), shift = unit(rng, 3), _shift(rng, x - centre)
    arrays = {"x": k * (x + shift), "centre": k * (centre + shift), "weight": height * weight}
    arrays |= {"t": time * t, "speed": k / time * speed}
    return Converted(arrays, k * height, _rescaled("minimizer", k, shift))


def deviations(rng, A, b, x, t):
    k, c = unit(rng, 2)
    arrays = {"A": c / k * A, "b": c * b, "x": k * x, "t": k * k / c * t}
    return Converted(arrays, c, _rescaled("minimizer", k))


def shifted(rng, name, **arrays):
    """For a layer that sees only differences of one input. Its rows may have any unit."""
    k, rows = unit(rng), arrays.keys() & {"A", "b"}
    moved = {name: arrays[name] + _shift(rng, arrays[name])}
    return Converted(moved | {key: k * arrays[key] for key in rows}, 1.0)


# A channel without costs has no units to change.
LAWS = {
    **{f"glm-{family}": partial(glm, family=family) for family in RESPONSES},
    "glm-groups": partial(glm, family="logistic"),
    "layer-argmin": partial(glm, family="gaussian"),
    "maxent": maxent,
    "saddle-least-squares": regression,
    "saddle-lasso": regression,
    "saddle-linear-programme": programme,
    "projection-kl": projection,
    "projection-intervals": projection,
    "projection-euclidean": partial(projection, degree=2),
    "young": young,
    "scaling-plain": partial(scaling, log=False),
    "scaling-log": partial(scaling, log=True),
    "layer-doubly-stochastic": partial(shifted, name="scores"),
    "layer-softmax-caps": partial(shifted, name="logits"),
    "layer-softmax-moment": partial(shifted, name="logits"),
    "layer-equilibrium": partial(shifted, name="payoff"),
    "transport": clouds,
    "transport-relaxed": clouds,
    "bands": bands,
    "game-nash": game,
    "game-logit": game,
    "minmax": circle,
    "capacity-budget": partial(spending, name="cost"),
    "capacity-robust": drifting,
    "rate-distortion": partial(spending, name="distortion"),
    "denoise-signal": image,
    "denoise-image": image,
    "denoise-isotropic": image,
    "restore-signal": blurred,
    "minimize-lasso": regression,
    "minimize-mixture": mixture,
    "layer-tv": denoiser,
    "hamilton-jacobi-front": front,
    "hamilton-jacobi-fit": deviations,
}
