"""Calibration, against R's `survey` and `WeightIt`, and on awkward tables."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxopt_bregman as jb
from tests.conic import assert_brackets
from tests.problems.projection import reference

RNG = np.random.default_rng(0)
SAMPLE = pd.DataFrame(
    {
        "sex": RNG.choice(["f", "m"], 60),
        "region": RNG.choice(["north", "south", "west"], 60),
        "age": RNG.integers(18, 80, 60),
        "design": RNG.uniform(5, 20, 60),
    }
)
TOTALS = {"sex": {"f": 520, "m": 480}, "region": {"north": 500, "south": 300, "west": 200}}


def test_raking_the_school_sample_matches_survey(data_file):
    schools = pd.read_csv(data_file("apiclus1.csv"))
    totals = {"stype": {"E": 4421, "H": 755, "M": 1018}, "sch.wide": {"No": 1072, "Yes": 5122}}
    weights = jb.calibrate(schools, totals=totals, weights="pw").weights
    assert np.average(schools.api00, weights=weights) == pytest.approx(641.23, abs=0.005)
    assert weights @ schools.enroll == pytest.approx(3647280, abs=0.5)


def test_balancing_the_job_training_controls_matches_weightit(data_file):
    people = pd.read_csv(data_file("lalonde.csv"))
    treated = people[people.treat == 1].drop(columns=["treat", "re78"])
    fit = jb.calibrate(people[people.treat == 0], means=treated)
    assert fit.weights.sum() == pytest.approx(429)
    assert fit.effective_sample_size == pytest.approx(98.46, abs=0.005)
    assert fit.weights.max() == pytest.approx(9.42, abs=0.005)


def test_design_weights_keep_their_ratios_within_a_cell():
    weights = jb.calibrate(SAMPLE, totals=TOTALS, weights="design").weights
    factors = (weights / SAMPLE.design).groupby([SAMPLE.sex, SAMPLE.region])
    np.testing.assert_allclose(factors.max(), factors.min(), rtol=1e-13)
    for name, totals in TOTALS.items():
        assert pd.Series(weights).groupby(SAMPLE[name]).sum().to_dict() == pytest.approx(totals)


def test_new_totals_do_not_recompile_and_may_differ_by_rounding(caplog):
    jb.calibrate(SAMPLE, totals=TOTALS)
    with jax.log_compiles():
        fit = jb.calibrate(SAMPLE, totals=TOTALS | {"sex": {"f": 400, "m": 600 + 1e-8}})
    assert not caplog.records
    assert fit.weights[SAMPLE.sex == "f"].sum() == pytest.approx(400)


def test_the_balance_table_holds_what_the_weights_give():
    fit = jb.calibrate(SAMPLE, totals=TOTALS, means={"age": 45}, weights=SAMPLE.design)
    balance = pd.DataFrame(fit.balance).set_index("name")
    before = np.average(SAMPLE.age, weights=SAMPLE.design)
    spread = np.sqrt(np.average((SAMPLE.age - before) ** 2, weights=SAMPLE.design))
    expected = [45, before, 45, (before - 45) / spread, 0]
    np.testing.assert_allclose(balance.loc["mean of age"], expected, atol=1e-5)
    assert balance.before["total of sex = f"] == pytest.approx(
        SAMPLE.design[SAMPLE.sex == "f"].sum()
    )
    assert np.average(SAMPLE.age, weights=fit.weights) == pytest.approx(45)
    assert f"effective sample size {1000**2 / np.sum(fit.weights**2):.2f}" in str(fit)


def test_bounds_and_approximate_balance_match_a_conic_solver():
    design, age = SAMPLE.design.to_numpy(), SAMPLE.age.to_numpy()
    options = {"bounds": (None, 21), "ratio_bounds": (0.7, None), "within": {"age": 0.1}}
    fit = jb.calibrate(
        SAMPLE, means={"age": 46, "sex": {"f": 0.5, "m": 0.5}}, weights="design", **options
    )
    total, spread = design.sum(), np.sqrt(np.cov(age, aweights=design, ddof=0))
    A = np.stack([np.ones(60), SAMPLE.sex == "f", age])
    lower, upper = (total * np.array([1, 0.5, 46 + side * spread]) for side in (-0.1, 0.1))
    bounds = 0.7 * design, 21
    assert_brackets(
        fit.solution, reference.minimum(reference.kl, design, A, None, lower, upper, bounds)
    )
    assert fit.weights.max() == 21 and (fit.weights / design).min() == pytest.approx(0.7)
    assert fit.balance["difference_after"][0] == pytest.approx(0.1, abs=1e-5)


def test_joint_cells_are_post_stratified_and_a_zero_total_gives_zero_weights():
    cells = pd.Series([10.0, 20, 30, 0, 50, 60], SAMPLE.groupby(["sex", "region"]).size().index)
    weights = jb.calibrate(SAMPLE, totals={("sex", "region"): cells}, tol=1e-10).weights
    expected = (cells / SAMPLE.groupby(["sex", "region"]).size())[
        zip(SAMPLE.sex, SAMPLE.region, strict=True)
    ]
    np.testing.assert_allclose(weights, expected, rtol=1e-9)


def test_a_numeric_total_alone_leaves_the_sum_of_the_weights_free():
    design, age = SAMPLE.design.to_numpy(), SAMPLE.age.to_numpy()
    linear = jb.SquaredEuclidean(weights=1 / design)
    fit = jb.calibrate(SAMPLE, totals={"age": 40_000}, weights=design, divergence=linear)
    regression = design * (1 + age * (40_000 - design @ age) / (design @ age**2))
    np.testing.assert_allclose(fit.weights, regression, rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"means": {"age": 17}},
            "No weights meet all of: sum of the weights: 1000; mean of age: 17.$",
        ),
        (
            {"totals": TOTALS | {"sex": {"f": 520, "m": 490}}},
            "'sex' sum to 1010, but .*'region' sum to 1000",
        ),
        ({"total": 999}, "total is 999, but .* 1000"),
        ({"totals": TOTALS | {"sex": {"f": 500, "m": 480, "x": 20}}}, "total of sex = x: 20.$"),
        ({"totals": None, "means": {"sex": {"f": 0.5, "m": 0.6}}}, "must sum to 1, but sum to 1.1"),
    ],
)
def test_targets_that_conflict_are_named(options, message):
    with pytest.raises(jb.InfeasibleError, match=message):
        jb.calibrate(SAMPLE, **{"totals": TOTALS} | options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"totals": None}, "Give totals or means"),
        ({"totals": {"Sex": {"f": 1}}}, "totals names the column 'Sex', but data has"),
        ({"totals": {"sex": {"F": 1, "m": 1}}}, r"no entry for \['f'\]"),
        ({"means": {"sex": 0.5}}, "'sex' is not numeric. Map each of its categories"),
        ({"means": {"age": np.nan}}, "mean of age must be a finite number"),
        ({"means": [1, 2]}, "means must map column names"),
        ({"weights": "pw"}, "weights names the column 'pw'"),
        ({"weights": np.ones(3)}, "one entry per row, 60"),
        ({"weights": -SAMPLE.design}, "weights must be non-negative"),
        ({"within": {"age": 0.1}}, r"within names \['age'\], which have no target"),
        ({"within": -1}, "within must be finite and non-negative"),
        (
            {"data": SAMPLE.assign(sex=SAMPLE.sex.mask(SAMPLE.index == 7))},
            "'sex' is missing.* row 7",
        ),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        jb.calibrate(**{"data": SAMPLE, "totals": TOTALS} | options)


def test_weights_are_matched_by_index_and_a_cross_table_gives_joint_totals():
    cells = pd.crosstab(SAMPLE.sex, SAMPLE.region, SAMPLE.age, aggfunc="sum")
    fit = jb.calibrate(SAMPLE, totals={("sex", "region"): cells}, weights=SAMPLE.design[::-1])
    groups = SAMPLE.groupby(["sex", "region"])
    factors = groups.age.transform("sum") / groups.design.transform("sum")
    np.testing.assert_allclose(fit.weights, factors * SAMPLE.design, rtol=1e-5)
    with pytest.raises(ValueError, match="weights has the labels"):
        jb.calibrate(SAMPLE[1:], totals=TOTALS, weights=SAMPLE.design[1:].rename(str))


def test_categorical_columns_of_a_target_sample_give_shares():
    data = pd.DataFrame(
        {"band": pd.cut(SAMPLE.age, 3), "code": (SAMPLE.age % 3).astype("category")}
    )
    weights = pd.Series(jb.calibrate(data, means=data[:30], total=30).weights)
    for name in data:
        reached = weights.groupby(data[name], observed=True).sum()
        np.testing.assert_allclose(reached, data[name][:30].value_counts(sort=False), rtol=1e-5)


def test_constant_and_shifted_columns_and_float32_shares_are_no_conflict():
    data = SAMPLE.assign(constant=0.1, born=12020 - SAMPLE.age)
    shares = dict(zip(["north", "south", "west"], np.float32([0.6, 0.3, 0.1]), strict=True))
    means = {"constant": 0.3 - 0.2, "age": 44.1, "born": 12020 - 44.1, "region": shares}
    fit = jb.calibrate(data, means=means)
    assert np.abs(fit.balance["difference_after"]).max() < 1e-5


def test_approximate_numeric_totals_leave_the_sum_free():
    fit = jb.calibrate(SAMPLE, totals={"age": 50_000}, within=0.1)
    assert fit.weights @ SAMPLE.age == pytest.approx(50_000 - 6 * SAMPLE.age.std(ddof=0))


def test_a_total_far_from_zero_is_met_in_float32():
    years = {"year": np.tile([2019, 2020, 2021], 30_000)}
    with jax.enable_x64(False):
        fit = jb.calibrate(years, totals={"year": 2020.02 * 9e4}, total=9e4)
    assert fit.solution.value == pytest.approx(9e4 * 0.02**2 * 3 / 4, rel=1e-3)
