"""Features of covariates, and their default penalties."""

import numpy as np
import pandas as pd
import pytest

import jaxopt_bregman as jb

TABLE = pd.DataFrame({"rain": [10, 20, 50], "heat": [2.0, 0, 1], "soil": ["sand", "clay", "sand"]})
ALL = ("linear", "quadratic", "product", "hinge", "threshold")


def test_every_kind_at_a_new_point():
    features = jb.FeatureMap(TABLE, ALL, categorical="soil", knots=1)
    row = features({"soil": ["clay"], "heat": [0.5], "rain": [40], "unused": [0]})[0]
    assert dict(zip(features.names, row, strict=True)) == {
        "rain": 0.75,
        "heat": 0.25,
        "rain^2": 0.5625,
        "heat^2": 0.0625,
        "rain * heat": 0.1875,
        "rain above 30": 0.5,
        "rain below 30": 0,
        "rain >= 30": 1,
        "heat above 1": 0,
        "heat below 1": 0.5,
        "heat >= 1": 0,
        "soil = clay": 1,
        "soil = sand": 0,
    }


def test_clamping_holds_a_covariate_at_the_end_of_its_range():
    features = jb.FeatureMap([[0.0, 7], [2, 7]], ["linear", "quadratic"])
    np.testing.assert_array_equal(features([[6, 9]]), [[1, 0, 1, 0]])
    np.testing.assert_array_equal(features([[6, 9]], clamp=False), [[3, 0, 9, 0]])


def test_default_penalties_follow_the_published_schedules():
    table = {"x": np.linspace(0, 1, 101), "kind": np.arange(101) % 2}
    presences = {name: column[:30] for name, column in table.items()}
    features = jb.FeatureMap(
        table, ["linear", "quadratic", "hinge", "threshold"], categorical="kind", knots=1
    )
    l1 = dict(zip(features.names, features.default_l1(presences), strict=True))
    assert l1["x"] == pytest.approx(0.25 * np.std(presences["x"], ddof=1) / np.sqrt(30))
    assert l1["kind = 1"] == pytest.approx(0.25 * np.sqrt(0.25 * 30 / 29) / np.sqrt(30))
    # No presence lies beyond the knot.
    assert l1["x above 0.5"] == pytest.approx(0.5 / 30) and l1["x >= 0.5"] == 1


def test_a_new_level_warns_and_has_no_indicator():
    features = jb.FeatureMap(TABLE[["soil"]], categorical=["soil"])
    with pytest.warns(UserWarning, match="new levels.*peat"):
        np.testing.assert_array_equal(features({"soil": ["peat", "sand"]}), [[0, 0], [0, 1]])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (TABLE, {}, "'soil' is not numeric"),
        (TABLE, {"categorical": ["rock"]}, "no column 'rock'"),
        (TABLE, {"kinds": ["cubic"]}, "kinds must be among"),
        (TABLE, {"knots": 0}, "knots must be a positive integer"),
        ({"x": [1, np.nan]}, {}, "'x' is missing or infinite in row 1"),
        ({"x": pd.array([1, None], "Int64")}, {}, "'x' is missing or infinite in row 1"),
        ({"x": pd.array(["a", None], "string")}, {"categorical": "x"}, "'x' is missing"),
        ({"x": [1, 2], "y": [1]}, {}, "columns of one length"),
    ],
)
def test_bad_tables_are_named(data, options, message):
    with pytest.raises(ValueError, match=message):
        jb.FeatureMap(data, **options)


def test_a_frame_of_features_is_matched_by_name_and_its_faults_are_named():
    sites = pd.DataFrame(
        np.random.default_rng(0).normal(size=(30, 3)), columns=["rain", "heat", "soil"]
    )
    turned = sites.iloc[:, ::-1]
    for problem in jb.MaxEnt(sites, turned[:9].mean()), jb.MaxEnt.from_samples(sites, turned[:9]):
        np.testing.assert_allclose(problem.targets, sites[:9].mean())
        np.testing.assert_allclose(
            problem.predict(np.eye(3)[0], turned), problem.predict(np.eye(3)[0])
        )
    with pytest.raises(ValueError, match=r"differs in \['soil', 'wind'\]"):
        problem.predict(np.eye(3)[0], sites.rename(columns={"soil": "wind"}))
    for build in jb.MatrixGame, lambda frame: jb.MaxEnt(frame, np.zeros(3)):
        with pytest.raises(ValueError, match=r"Column 'heat' is missing.* in 2 of its 30 rows"):
            build(sites.assign(heat=sites.heat.where(sites.index > 1)))
        with pytest.raises(ValueError, match="Column 'soil' is not numeric"):
            build(sites.assign(soil="clay"))
