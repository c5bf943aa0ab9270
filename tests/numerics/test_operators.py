"""Operators against NumPy."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxopt_bregman as jb

A = np.random.default_rng(0).normal(size=(7, 5))
OPERATORS = [
    jb.MatrixOperator(A),
    jb.FunctionOperator(lambda x: jnp.asarray(A) @ x, jnp.zeros(5)),
]


@pytest.mark.parametrize("operator", OPERATORS, ids=["dense", "matrix-free"])
def test_products_and_norms(operator):
    np.testing.assert_allclose(operator.apply(jnp.arange(5.0)), A @ np.arange(5))
    np.testing.assert_allclose(operator.adjoint(jnp.arange(7.0)), A.T @ np.arange(7))
    expected = {
        (1, 1): np.linalg.norm(A, 1),
        (1, 2): np.linalg.norm(A, axis=0).max(),
        (1, np.inf): np.abs(A).max(),
        (2, np.inf): np.linalg.norm(A, axis=1).max(),
        (np.inf, np.inf): np.linalg.norm(A, np.inf),
    }
    for pair, norm in expected.items():
        assert operator.norm(*pair) == pytest.approx(norm)
    assert 1 <= operator.norm(2, 2) / np.linalg.norm(A, 2) <= 1.0501
    with pytest.raises(ValueError, match="no cheap formula"):
        operator.norm(np.inf, 1)


def test_the_adjoint_of_a_function_on_pytrees():
    like = {"signal": jnp.zeros(3), "level": jnp.zeros(())}
    operator = jb.FunctionOperator(lambda x: jnp.diff(x["signal"]) + x["level"], like)
    adjoint = operator.adjoint(jnp.array([1.0, 10.0]))
    assert adjoint["signal"].tolist() == [-1, -9, 10] and adjoint["level"] == 11


def test_column_norms_of_a_matrix_read_in_uneven_blocks():
    matrix = np.random.default_rng(0).normal(size=(1001, 300))
    norms = jb.MatrixOperator(matrix).column_norms(2)
    np.testing.assert_allclose(norms, np.linalg.norm(matrix, axis=0))
