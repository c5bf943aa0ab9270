"""Data frames as they are, against matrices that pandas encodes."""

import pickle

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxopt_bregman as jb
from tests.compilations import compilations

RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "year": RNG.integers(2000, 2020, 50),
        "fuel": RNG.choice(["petrol", "diesel", "gas"], 50),
        "doors": pd.Categorical(RNG.choice([5, 3], 50), [5, 3]),
        "used": RNG.random(50) < 0.5,
    }
)
PRICE = pd.Series(DATA.year - 2000 + 5 * (DATA.fuel == "gas") + RNG.normal(size=50), name="price")
MATRIX = pd.get_dummies(DATA, prefix_sep=" = ", drop_first=True).astype(float)
FEATURES = ["year", "fuel = gas", "fuel = petrol", "doors = 3", "used"]


def as_polars(frame):
    columns = pl.DataFrame({name: frame[name].tolist() for name in frame})
    return columns.with_columns(pl.col("doors").cast(pl.String).cast(pl.Enum(["5", "3"])))


def fitted(X=DATA, **options):
    problem = jb.GLM(X, PRICE, family="gaussian", l1=0.1, **options)
    return problem, jb.solve(problem)


@pytest.mark.parametrize("convert", [lambda x: x, as_polars], ids=["pandas", "polars"])
def test_categories_become_indicators_and_predict_matches_columns_by_name(convert):
    problem, solution = fitted(convert(DATA))
    assert problem.feature_names == FEATURES
    np.testing.assert_array_equal(problem.X, MATRIX[FEATURES])
    rows = DATA.fuel == "gas"
    shuffled = convert(DATA.loc[rows, ["used", "doors", "fuel", "year"]])
    np.testing.assert_allclose(
        problem.predict(solution, shuffled), problem.predict(solution)[rows.to_numpy()]
    )
    with pytest.raises(ValueError, match="lacks the columns 'year' and has the new columns 'age'"):
        problem.predict(solution, convert(DATA.rename(columns={"year": "age"})))
    with pytest.raises(ValueError, match="'fuel' has the new levels 'steam'"):
        problem.predict(solution, convert(DATA.assign(fuel="steam")))


def test_numeric_frames_are_matched_by_name_unless_they_have_none():
    problem, solution = fitted(MATRIX)
    expected = problem.predict(solution)
    for X in MATRIX.iloc[:, ::-1], MATRIX.to_numpy(), pd.DataFrame(MATRIX.to_numpy()):
        np.testing.assert_allclose(problem.predict(solution, X), expected)
    assert fitted(pd.DataFrame(MATRIX.to_numpy()))[0].names is None
    assert jb.GLM(MATRIX.astype(np.float32), PRICE).dtype == np.float32


def test_a_fit_prints_its_coefficients_by_name_and_names_compile_nothing():
    problem, solution = fitted()
    named = problem.coefficients(solution)
    assert list(named) == ["(intercept)", *FEATURES] and named["fuel = gas"] > 3
    for own in solution, pickle.loads(pickle.dumps(solution)), jax.device_get(solution):
        assert f"fuel = gas {named['fuel = gas']:.6g}" in " ".join(repr(own).split())
    with compilations() as compiled:
        fitted(DATA.rename(columns=str.upper))
    assert not compiled


def test_many_levels_give_a_sparse_matrix():
    frame = pd.DataFrame({"shop": [f"s{k % 90:02}" for k in range(200)], "size": np.arange(200.0)})
    problem = jb.GLM(frame, np.arange(200) % 2)
    coef, dense = (
        RNG.normal(size=90),
        pd.get_dummies(frame[["shop"]], drop_first=True).join(frame["size"]),
    )
    assert problem.X.size < 200 * 10 and problem.X.shape == dense.shape
    np.testing.assert_allclose(
        problem.predict((coef, 0), frame, linear=True), dense.to_numpy(float) @ coef
    )


def test_arguments_are_matched_by_name():
    problem = jb.GLM(
        DATA,
        PRICE,
        penalty_factor={"fuel = gas": 3, "fuel": 2},
        bounds=(pd.Series({"used": 0, "year": -1}), None),
    )
    np.testing.assert_array_equal(problem.penalty_factor, [1, 3, 2, 1, 1])
    np.testing.assert_array_equal(problem.bounds[0], [-1, -np.inf, -np.inf, -np.inf, 0])
    for groups, codes in (
        (DATA.columns, [0, 1, 1, 2, 3]),
        ({"year": "age", "used": "age"}, [0, 1, 1, 2, 0]),
    ):
        np.testing.assert_array_equal(jb.GLM(DATA, PRICE, groups=groups).groups.codes, codes)
    with pytest.raises(ValueError, match="penalty_factor names 'yaer'"):
        jb.GLM(DATA, PRICE, penalty_factor={"yaer": 0})


def test_classes_may_be_text():
    problem = jb.GLM(DATA[["year"]], DATA.fuel, family="multinomial")
    np.testing.assert_array_equal(problem.y, pd.get_dummies(DATA.fuel))
    np.testing.assert_array_equal(jb.GLM(DATA, np.where(DATA.used, "yes", "no")).y, DATA.used)
    with pytest.raises(ValueError, match=r"has 3: 'diesel', 'gas', 'petrol'.*multinomial"):
        jb.GLM(DATA, DATA.fuel)


def test_rows_pair_by_position_with_a_warning_if_the_indexes_are_in_different_orders():
    with pytest.warns(UserWarning, match="indexes of X and y are in different orders") as told:
        problem = jb.GLM(DATA, PRICE.sort_values())
    np.testing.assert_array_equal(problem.y, np.sort(PRICE))
    assert told[0].filename == __file__


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (pd.array([1, None, None], "Int64"), "in row 1, and in 2 of its 3 rows"),
        ([1.0, 2.0, np.nan], "in row 2, and in 1 of its 3 rows"),
        (["a", None, "b"], "in row 1, and in 1 of its 3 rows"),
        (pd.Categorical([None, "a", "b"]), "in row 0, and in 1 of its 3 rows"),
        (np.array([1.5, "n/a", 2], object), "mixes text, such as 'n/a'"),
        (pd.date_range("2020-01-01", periods=3), "not numeric"),
    ],
)
def test_an_error_names_the_column(column, message):
    with pytest.raises(ValueError, match=f"Column 'culprit' .*{message}"):
        jb.GLM(pd.DataFrame({"x": [1.0, 2, 4], "culprit": column}), [0, 1, 1])


def test_a_feature_map_takes_a_category_of_numbers_as_one():
    assert jb.FeatureMap(DATA[["doors"]]).names == ["doors = 3", "doors = 5"]
