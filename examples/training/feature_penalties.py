"""Tune one ridge penalty for each feature on a validation loss, by gradient descent."""

import argparse

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxopt_bregman as jb

FEATURES, USEFUL = 30, 5


def regression(log_penalties: jax.Array, X: jax.Array, y: jax.Array) -> jb.GLM:
    return jb.GLM(X, y, family="gaussian", l2=1.0, penalty_factor=jnp.exp(log_penalties))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=100)
    steps = parser.parse_args().steps

    rng = np.random.default_rng(0)
    X = rng.normal(size=(1240, FEATURES))
    y = X[:, :USEFUL].sum(axis=1) + rng.normal(size=len(X))
    train, validation, test = zip(np.split(X, [40, 240]), np.split(y, [40, 240]), strict=True)

    def error(layer: jb.layers.Argmin, data: tuple) -> jax.Array:
        coef, intercept = layer(*train)
        return jnp.mean((data[0] @ coef + intercept - data[1]) ** 2)

    layer, optimiser = jb.layers.Argmin(regression, jnp.full(FEATURES, -2.0)), optax.adam(0.2)

    @jax.jit
    def update(layer: jb.layers.Argmin, state: optax.OptState) -> tuple:
        change, state = optimiser.update(jax.grad(error)(layer, validation), state)
        return eqx.apply_updates(layer, change), state, error(layer, test)

    state, errors = optimiser.init(layer), []
    for _ in range(steps):
        layer, state, held_out = update(layer, state)
        errors.append(held_out)
    useful, idle = np.split(np.exp(layer.parameters), [USEFUL])
    print(f"test loss: {errors[0]:.4f} -> {errors[-1]:.4f} (the noise alone gives 1)")
    print(f"median penalty: {np.median(useful):.2g} if useful, {np.median(idle):.2g} if not")


if __name__ == "__main__":
    main()
