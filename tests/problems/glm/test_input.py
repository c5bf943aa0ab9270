"""What GLM accepts, and what it says about the rest."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import jaxopt_bregman as jb

X = np.array([[1.0, 2], [3, 1], [0, 4], [2, 2], [5, 0], [1, 1]])
y = np.array([0, 1, 0, 0, 1, 1])


@pytest.mark.parametrize(
    ("features", "labels"),
    [
        (X.tolist(), y.tolist()),
        (X.astype(np.uint8), y.astype(bool)),
        (X.astype(int), 2 * y - 1),
        (pd.DataFrame(X), pd.Series(y)),
        (
            pd.DataFrame({"a": pd.array(X[:, 0], "Int64"), "b": X[:, 1]}),
            pd.Series(y, dtype="boolean"),
        ),
    ],
)
def test_lists_integers_and_data_frames_give_the_same_answer(features, labels):
    expected = jb.solve(jb.GLM(X, y, l1=0.1))
    assert jb.solve(jb.GLM(features, labels, l1=0.1)).value == expected.value


@pytest.mark.parametrize("misalignment", [0, 8])
def test_a_later_write_to_the_callers_array_changes_nothing(misalignment):
    original = np.tile(X, (1000, 50))
    memory = np.empty(original.nbytes + 128, np.uint8)
    features = np.ndarray(original.shape, float, memory, -memory.ctypes.data % 64 + misalignment)
    features[:] = original
    problem = jb.GLM(features, np.tile(y, 1000))
    features[:] = 0
    np.testing.assert_array_equal(problem.X, original)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": np.where(X == 4, np.inf, X)}, r"X\[2, 1\] is inf"),
        ({"X": np.ma.masked_equal(X, 4)}, r"X\[2, 1\] is NaN"),
        ({"X": X[:, 0]}, r"X must be a non-empty matrix.*\(6,\)"),
        ({"X": X[:0], "y": y[:0]}, "X must be a non-empty matrix"),
        ({"X": X[:, :0]}, "X must be a non-empty matrix"),
        ({"X": [[1, 2], [3]]}, "X must be a rectangular array"),
        ({"X": X + 1j}, "X must be real"),
        ({"X": np.c_[X[:, 0], list("uvwxyz")][:, ::-1]}, "X .* the text 'u'"),
        ({"y": scipy.sparse.csr_array(X[:, :1])}, "y is a sparse matrix"),
        ({"y": y[:5]}, r"y must have shape \(6,\)"),
        ({"y": y + 1}, r"labels 0/1.*y\[1\] is 2"),
        ({"y": [0, 1, -1, 0, 1, 1]}, "labels 0/1"),
        ({"y": np.ones(6)}, "only one class"),
        ({"sample_weight": y}, "only one class"),
        ({"y": -y, "family": "poisson"}, "y must be finite and non-negative"),
        ({"y": 0 * y, "family": "poisson"}, "only zeros"),
        ({"family": "probit"}, "family must be one of"),
        ({"l1": -1}, "l1 must be finite and non-negative, but l1 is -1"),
        ({"l2": np.inf}, "l2 must be finite"),
        ({"l1": [0.1, 0.2]}, "l1 must have shape .*use path"),
        ({"radius": -1}, "radius must be"),
        ({"sample_weight": np.zeros(6)}, "sample_weight is all zero"),
        ({"sample_weight": -np.ones(6)}, r"sample_weight\[0\] is -1 \(6 entries fail\)"),
        ({"penalty_factor": np.ones(3)}, "penalty_factor must have shape"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        jb.solve(jb.GLM(**{"X": X, "y": y, "l1": 0.1} | change))


def test_the_default_grid_and_certify_refuse_bad_data_too():
    problem = jb.GLM(np.where(X == 4, np.nan, X), y)
    for call in (problem.l1_grid, lambda: jb.certify(problem, (np.zeros(2), 0))):
        with pytest.raises(ValueError, match=r"X\[2, 1\] is NaN"):
            call()
