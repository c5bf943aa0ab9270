"""A network that turns signals into a portfolio. Its last layer keeps every limit, always."""

import argparse

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxopt_bregman as jb

ASSETS, SIGNALS, BATCH = 8, 4, 64
SECTORS = np.repeat(np.eye(2), ASSETS // 2, axis=1)
ASSET_LIMIT, SECTOR_LIMIT = 0.3, 0.6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=300)
    steps = parser.parse_args().steps

    rng = np.random.default_rng(0)
    exposure = rng.normal(size=(SIGNALS, ASSETS))

    def market() -> tuple[np.ndarray, np.ndarray]:
        signals = rng.normal(size=(BATCH, SIGNALS))
        return signals, np.tanh(signals @ exposure) + 0.3 * rng.normal(size=(BATCH, ASSETS))

    def regret(network: eqx.Module, signals: jax.Array, returns: jax.Array) -> tuple:
        shares = jax.vmap(network)(signals)
        return jnp.mean(returns.max(axis=1) - jnp.sum(shares * returns, axis=1)), shares

    network = eqx.nn.Sequential(
        [
            eqx.nn.MLP(SIGNALS, ASSETS, 32, 1, key=jax.random.key(0)),
            jb.layers.ConstrainedSoftmax(SECTORS, upper=SECTOR_LIMIT, bounds=(None, ASSET_LIMIT)),
        ]
    )
    optimiser = optax.adam(0.01)

    @eqx.filter_jit
    def update(network: eqx.Module, state: optax.OptState, batch: tuple) -> tuple:
        report, gradient = eqx.filter_value_and_grad(regret, has_aux=True)(network, *batch)
        change, state = optimiser.update(gradient, state)
        return eqx.apply_updates(network, change), state, *report

    state, losses = optimiser.init(eqx.filter(network, eqx.is_array)), []
    for _ in range(steps):
        network, state, loss, shares = update(network, state, market())
        losses.append(loss)
    print(f"loss on new data: {losses[0]:.4f} -> {losses[-1]:.4f}")
    asset, sector = shares.max(), np.max(shares @ SECTORS.T)
    print(f"largest share: {asset:.3f} of an asset, {sector:.3f} of a sector")


if __name__ == "__main__":
    main()
