"""A certificate has a scale, and is still the triple that it was released as."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np

import jaxopt_bregman as jb


def test_it_unpacks_as_three_and_carries_its_scale_through_transforms_and_pickles():
    def certified(stake):
        return jb.certify(jb.MatrixGame(stake * jnp.eye(2)), ([0.6, 0.4], [0.5, 0.5]))

    stakes = np.array([1e-6, 1.0, 1e6])
    certificate = pickle.loads(pickle.dumps(jax.vmap(certified)(stakes)))
    value, gap, _ = certificate
    np.testing.assert_allclose([value, gap, certificate.scale], np.outer([0.5, 0.1, 0.5], stakes))
    np.testing.assert_allclose(certificate.error, 0.2)


def test_one_built_from_three_numbers_is_judged_as_in_the_first_release():
    assert jb.Certificate(-4.0, 1.0, 0.0).error == 0.25
    assert jb.Certificate(0.01, 0.5, 0.0)._replace(gap=0.125).error == 0.125
