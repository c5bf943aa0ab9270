"""Standard errors of calibrated estimates: against R's `survey`, textbooks and a simulation."""

import pickle
import tracemalloc

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import jaxopt_bregman as jb
from jaxopt_bregman.problems.projection import calibration_constraints

RNG = np.random.default_rng(0)
SAMPLE = pd.DataFrame(
    {
        "sex": RNG.choice(["f", "m"], 60),
        "region": np.repeat(["north", "south", "west"], 20),
        "home": np.arange(60) // 2,
        "block": np.arange(60) // 4,
        "age": RNG.integers(18, 80, 60),
        "design": np.repeat(RNG.uniform(10, 20, 30), 2),
    }
).assign(pay=lambda x: 20 + x.age / 2 + 5 * RNG.normal(size=60))
TOTALS = {"sex": {"f": 520, "m": 480}, "region": {"north": 400, "south": 350, "west": 250}}


def raked(**options):
    return jb.calibrate(SAMPLE, **{"totals": TOTALS, "weights": "design"} | options)


@pytest.mark.parametrize("x64", [False, True])
def test_the_school_sample_has_the_errors_of_survey(data_file, x64):
    totals = {"stype": {"E": 4421, "H": 755, "M": 1018}, "sch.wide": {"No": 1072, "Yes": 5122}}
    schools = pd.read_csv(data_file("apiclus1_design.csv"))
    with jax.enable_x64(x64):
        fit = jb.calibrate(schools, totals=totals, weights="pw", cluster="dnum", fpc="fpc")
        right = {"linearized": [23.70362, 400603.26], "jackknife": [26.87444, 463582.52]}
        for method, errors in right.items():
            found = fit.mean("api00", method=method), fit.total("enroll", method=method)
            assert [x.standard_error for x in found] == pytest.approx(errors, rel=2e-5)
        kinds = fit.mean("api00", by="stype")
    assert kinds.groups == ("E", "H", "M")
    np.testing.assert_allclose(kinds.value, [647.4465792, 621.2918611, 629.0215383], rtol=2e-6)
    np.testing.assert_allclose(kinds.standard_error, [22.808412, 36.743145, 29.962881], rtol=2e-5)


@pytest.mark.parametrize(
    ("method", "rtol"), [("linearized", 1e-6), ("jackknife", 1e-6), ("bootstrap", 0.06)]
)
def test_a_stratified_mean_has_the_textbook_error(method, rtol):
    sizes = pd.Series({"north": 400, "south": 35, "west": 20})
    design = {"strata": "region", "fpc": SAMPLE.region.map(sizes)}
    fit = jb.calibrate(SAMPLE, totals={"region": sizes}, **design)
    pay, shares = SAMPLE.groupby("region").pay, sizes / sizes.sum()
    estimate = fit.mean("pay", method=method, replicates=2000)
    assert estimate.value == pytest.approx(shares @ pay.mean())
    variance = shares**2 @ ((1 - 20 / sizes) * pay.var() / 20)
    assert estimate.standard_error == pytest.approx(variance**0.5, rel=rtol)
    assert np.diff(estimate.interval()) == pytest.approx(2 * 1.959964 * estimate.standard_error)


@pytest.mark.parametrize("method", ["linearized", "jackknife", "bootstrap"])
def test_a_target_has_no_error(method):
    shares = raked(cluster="home").mean("sex", method=method)
    np.testing.assert_allclose(shares.value, [0.52, 0.48], rtol=1e-6)
    assert shares.standard_error.max() < 1e-7


def without(home):
    """The design weights of the jackknife replicate that leaves a home out."""
    stretch = np.where(SAMPLE.region == SAMPLE.region[2 * home], 10 / 9, 1)
    return SAMPLE.design * stretch * (SAMPLE.home != home)


@pytest.mark.parametrize("options", [{}, {"ratio_bounds": (0.3, 1.85)}, {"within": 0.05}])
def test_each_replicate_is_a_calibration_of_its_own(options):
    fit = raked(cluster="home", strata="region", tol=1e-10, **options)
    found = fit.replicate_weights("jackknife")
    assert found.weights.shape == (60, 30) and not found.failed.size
    for home in (0, 17):
        right = raked(weights=without(home), tol=1e-10, **options).weights
        np.testing.assert_allclose(
            found.weights[:, home], right, rtol=2e-3 if "within" in options else 1e-6
        )
    changes = SAMPLE.pay @ found.weights - SAMPLE.pay @ fit.weights
    error = fit.total("pay", method="jackknife").standard_error
    assert error == pytest.approx(np.sqrt(found.scales @ changes**2), rel=1e-6)


def test_an_infeasible_replicate_is_reported():
    data = SAMPLE.assign(rare=SAMPLE.index == 9)
    fit = jb.calibrate(data, totals={"rare": {True: 10, False: 990}}, cluster="block")
    with pytest.warns(jb.ConvergenceWarning, match=r"1 of 15 .*1 infeasible.*\[2\]") as caught:
        found = fit.replicate_weights("jackknife")
        assert np.isfinite(fit.mean("pay", method="jackknife").standard_error)
    assert [x.filename for x in caught] == 2 * [__file__]
    assert found.failed.tolist() == [2] and np.isnan(found.weights[:, 2]).all()


def test_replicates_fail_within_bounds_just_where_a_linear_programme_does():
    sums = pd.get_dummies(SAMPLE[["sex", "region"]]).T, [520, 480, 400, 350, 250]
    ends = [
        linprog(np.zeros(60), None, None, *sums, np.outer(without(home), [0.63, 1.85])).status
        for home in range(30)
    ]
    fit = raked(cluster="home", strata="region", ratio_bounds=(0.63, 1.85))
    with pytest.warns(jb.ConvergenceWarning, match="2 of 30"):
        assert fit.replicate_weights("jackknife").failed.tolist() == np.flatnonzero(ends).tolist()


def test_a_stratum_with_one_cluster_is_refused_unless_it_was_certain():
    design = {"strata": SAMPLE.block == 0, "cluster": "block"}
    with pytest.raises(ValueError, match="only one cluster in the stratum True"):
        raked(**design).mean("pay")
    assert raked(**design, fpc=np.where(SAMPLE.block == 0, 1, 900)).mean("pay").standard_error > 0


def test_later_stages_are_not_taken_for_clusters():
    with pytest.raises(ValueError, match="first stage"):
        raked(cluster=["block", "home"])


def test_one_fpc_serves_all_strata():
    finite, endless = (raked(fpc=fpc).mean("pay").standard_error for fpc in (0.36, None))
    assert finite == pytest.approx(0.8 * endless)


def test_a_household_has_one_weight_and_both_kinds_of_target_are_met():
    data = SAMPLE.assign(home=np.arange(60) ** 1.4 // 10)
    data["owns"] = data.home % 3 == 0
    homes = {"owns": {True: 200, False: 330}}
    fit = jb.calibrate(data, totals=TOTALS, household="home", household_totals=homes)
    data["weight"] = fit.weights
    assert (data.groupby("home").weight.nunique() == 1).all()
    assert data.groupby("sex").weight.sum().to_dict() == pytest.approx(TOTALS["sex"])
    heads = data.drop_duplicates("home")
    assert heads.groupby("owns").weight.sum().to_dict() == pytest.approx(homes["owns"])
    # The optimality condition: a person's log weight is linear in the household's means.
    columns = pd.get_dummies(data[["sex", "region"]], dtype=float).groupby(data.home).mean()
    owns = pd.get_dummies(heads.owns).to_numpy() / data.groupby("home").size().to_numpy()[:, None]
    matrix, logs = np.hstack([columns, owns]), np.log(heads.weight)
    np.testing.assert_allclose(matrix @ np.linalg.lstsq(matrix, logs)[0], logs, atol=1e-9)


@pytest.mark.exhaustive
def test_stated_errors_match_the_real_ones():
    """300 samples of 40 villages from each of two regions, with unequal probabilities."""
    rng, village = np.random.default_rng(1), np.arange(3000) // 5
    people = pd.DataFrame({"village": village, "region": village < 200})
    people["age"] = rng.normal(size=3000) + rng.normal(size=600)[village]
    people["sex"] = rng.integers(2, size=3000)
    people["pay"] = (
        2 * people.age + people.sex + rng.normal(size=3000) + rng.normal(size=600)[village]
    )
    people["villages"] = np.where(people.region, 200, 400)
    totals = {"sex": people.sex.value_counts(), "age": people.age.sum()}
    methods, rows = ("linearized", "jackknife", "bootstrap"), []
    for seed in range(300):
        drawn = np.append(
            rng.choice(200, 40, replace=False), 200 + rng.choice(400, 40, replace=False)
        )
        own = people[people.village.isin(drawn)]
        design = {"cluster": "village", "strata": "region", "fpc": "villages"}
        fit = jb.calibrate(own, totals=totals, weights=own.villages / 40, **design)
        found = [fit.mean("pay", method=x, replicates=60, seed=seed) for x in methods]
        rows.append([found[0].value - people.pay.mean(), *(x.standard_error for x in found)])
    errors, *stated = np.transpose(rows)
    for each in stated:
        assert np.mean(each**2) ** 0.5 == pytest.approx(np.mean(errors**2) ** 0.5, rel=0.12)
        assert 0.91 <= np.mean(np.abs(errors) <= 1.96 * each) <= 0.98


def test_sparse_categories_give_the_same_weights_and_errors(monkeypatch):
    dense = raked(cluster="home", tol=1e-10)
    for name in ("_FEW_ENTRIES", "FEW_CATEGORIES"):
        monkeypatch.setattr(calibration_constraints, name, 0)
    sparse = raked(cluster="home", tol=1e-10)
    np.testing.assert_allclose(sparse.weights, dense.weights, rtol=1e-8)
    for method in ("linearized", "jackknife"):
        own, right = (fit.mean("pay", method=method).standard_error for fit in (sparse, dense))
        assert own == pytest.approx(right, rel=1e-6)


@pytest.mark.exhaustive
def test_a_million_rows_with_500_categories_take_little_memory():
    rng = np.random.default_rng(0)
    data = {"county": rng.integers(500, size=10**6), "sex": rng.integers(2, size=10**6)}
    truth = rng.uniform(50, 150, 500)[data["county"]] * (1 + data["sex"] / 5)
    totals = {name: dict(enumerate(np.bincount(x, truth))) for name, x in data.items()}
    tracemalloc.start()
    with jax.enable_x64(False):
        fit = jb.calibrate(data, totals=totals)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_allclose(fit.weights, truth, rtol=3e-4)
    assert peak < 3e8 and sum(x.nbytes for x in jax.tree.leaves(fit.problem)) < 1e8  # Dense: 2e9.


def test_published_shares_are_normalised_and_larger_misses_name_the_remedy():
    with pytest.warns(UserWarning, match="sum to 0.9998.*normalised") as caught:
        fit = jb.calibrate(SAMPLE, means={"sex": {"f": 0.5199, "m": 0.4799}})
    assert caught[0].filename == __file__
    assert fit.weights @ (SAMPLE.sex == "f") == pytest.approx(60 * 0.5199 / 0.9998)
    with pytest.raises(jb.InfeasibleError, match="divide them by their sum"):
        jb.calibrate(SAMPLE, means={"sex": {"f": 0.52, "m": 0.47}})


def test_every_category_without_a_row_is_named():
    with pytest.raises(jb.InfeasibleError, match=r"no row for: .*Inyo.*Mono"):
        jb.calibrate({"c": list("aab")}, totals={"c": {"a": 50, "b": 40, "Inyo": 7, "Mono": 3}})


def test_missing_values_are_refused_or_make_a_domain():
    fit, pay = raked(), SAMPLE.pay.where(SAMPLE.age > 30)
    with pytest.raises(ValueError, match="skip_missing"):
        fit.mean(pay)
    own, right = fit.mean(pay, skip_missing=True), fit.mean("pay", by=SAMPLE.age > 30)[True]
    assert vars(own) == pytest.approx(vars(right))


def test_a_pickled_fit_gives_the_same_estimates():
    fit = raked(cluster="home")
    right = fit.mean("pay", method="bootstrap")
    assert vars(pickle.loads(pickle.dumps(fit)).mean("pay", method="bootstrap")) == vars(right)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({key: "psu"}, f"{key} names the column 'psu'")
            for key in ("cluster", "strata", "fpc", "household")
        ),
        ({"cluster": SAMPLE.home.where(SAMPLE.index != 7)}, "missing"),
        ({"strata": "region", "fpc": "age"}, "fpc must be constant"),
        ({"fpc": np.full(60, 30)}, "it is 30 in the whole sample, which has 60"),
        ({"household": "block", "cluster": "home"}, "differs within the household 0"),
        ({"household_totals": {"region": TOTALS["region"]}}, "needs household"),
    ],
)
def test_a_bad_design_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        raked(**options)
