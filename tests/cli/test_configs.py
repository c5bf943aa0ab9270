"""Every config runs, and its answer is checked without the library."""

from pathlib import Path

import cvxpy as cp
import equinox as eqx
import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from PIL import Image

import jaxopt_bregman as jb
from jaxopt_bregman.cli.families import FAMILIES
from jaxopt_bregman.cli.job import Job
from jaxopt_bregman.cli.templates import templates
from tests.conic import solve_conic
from tests.problems.transport import reference as clouds


def glm(ran):
    data = pd.read_csv("data/patients.csv", index_col=0)
    signs = np.where(data.pop("outcome") == "ill", 1, -1)
    X = pd.get_dummies(data, prefix_sep=" = ", drop_first=True, dtype=float)
    w, b = cp.Variable(X.shape[1]), cp.Variable()
    loss = cp.mean(cp.logistic(-cp.multiply(signs, X.to_numpy() @ w + b)))
    optimum = solve_conic(cp.Minimize(loss + 0.03 * X.std(ddof=0).to_numpy() @ cp.abs(w)), [])
    assert ran.table()["term"] == ["(intercept)", *X.columns]
    np.testing.assert_allclose(ran.table()["coefficient"], [b.value, *w.value], atol=1e-3)
    return optimum


def bands(ran):
    nominal = pd.read_csv("data/densities.csv", index_col=0).to_numpy()
    p = cp.Variable(nominal.shape)
    affinity = cp.Variable(len(nominal))
    cone = cp.SOC(p[:, 0] + p[:, 1], cp.vstack([2 * affinity, p[:, 0] - p[:, 1]]))
    inside = [p >= 0.8 * nominal, p <= 1.3 * nominal, cp.sum(p, axis=0) == 10, cone]
    assert list(ran.table()) == ["grid", "noise", "signal"]
    return solve_conic(cp.Minimize(1 - cp.sum(affinity) / 10), inside)


def maxent(ran):
    sites, p = pd.read_csv("data/sites.csv"), np.array(ran.table()["probability"])
    assert p.sum() == pytest.approx(1)
    assert p @ sites.rain == pytest.approx(sites.rain[sites.seen == 1].mean(), rel=0.02)
    assert abs(sites.rain[p.argmax()] - 1300) < 250  # Where the simulation has its peak.


def game(ran):
    payoff = pd.read_csv("data/penalty.csv", index_col=0).to_numpy()
    row = np.linalg.solve(payoff.T, np.ones(3))  # All three actions are played.
    np.testing.assert_allclose(ran.table()["probability"][:3], row / row.sum(), atol=1e-5)
    assert "shoot centre" in ran.out
    return 1 / row.sum()


def projection(ran):
    x = cp.Variable(6)
    rows = [cp.sum(x) == 1, np.arange(1, 7) @ x >= 4.5, x <= 0.3]
    return solve_conic(cp.Minimize(cp.sum(cp.kl_div(x, 1 / 6))), rows)


def calibration(ran):
    survey = pd.read_csv("data/survey.csv").assign(w=ran.table()["weight"])
    assert ran.table()["person"] == list(map(str, survey.person))
    assert survey.groupby("region").w.sum().tolist() == pytest.approx([4500, 3000, 2500], rel=1e-5)
    assert survey.groupby("sex").w.sum().tolist() == pytest.approx([5200, 4800], rel=1e-5)
    assert np.average(survey.age, weights=survey.w) == pytest.approx(47, rel=1e-5)
    found, men = ran.table("estimates"), 1.0 * (survey.sex == "male")
    mean = np.average(survey.income, weights=survey.w * men)
    X, z = (
        pd.get_dummies(survey[["sex", "region", "age"]], dtype=float),
        men * (survey.income - mean),
    )
    root = np.sqrt(survey.design)
    residuals = z - X @ np.linalg.lstsq(X.mul(root, axis=0), z * root)[0]
    blocks = (survey.w * residuals / 4800).groupby([survey.region, survey.block]).sum()
    error = np.sqrt(8 * blocks.groupby("region").var().sum())
    assert (found["group"][1], found["value"][1]) == ("male", pytest.approx(mean))
    assert found["standard error"][1] == pytest.approx(error, rel=1e-4)


def balance(ran):
    people = pd.read_csv("data/training.csv").assign(w=ran.table()["weight"])
    columns = pd.get_dummies(people[["age", "degree", "earnings"]], dtype=float)
    shares = people.w / people.groupby("trained").w.transform("sum")
    differences = (shares * np.where(people.trained == "yes", 1, -1)) @ columns
    found = ran.table("estimates")
    assert found["value"] == pytest.approx([differences.pop("earnings")])
    assert differences.abs().max() < 1e-4 and found["low"][0] < 2 < found["high"][0]


def transport(ran):
    x, y = (pd.read_csv(f"data/{name}.csv", index_col=0) for name in ("depots", "shops"))
    a, b = x.pop("stock").to_numpy(), y.pop("demand").to_numpy()
    plan, value = clouds.sinkhorn(clouds.squared(x.to_numpy(), y.to_numpy()), a, b, 2)
    found = pd.read_csv(ran.folder / "plan.csv", index_col=0)
    np.testing.assert_allclose(found.loc[x.index, y.index], plan, atol=1e-4)
    np.testing.assert_allclose(ran.table()["to east"], plan @ y.east / a, atol=1e-4)
    return value


def scaling(ran):
    table = pd.read_csv("data/trips.csv", index_col=0).astype(float)
    for _ in range(200):
        table = table.mul([410, 530, 320, 240] / table.sum(axis=1), axis=0)
        table *= [350, 560, 300, 290] / table.sum()
    found = pd.read_csv(ran.folder / "answer.csv", index_col=0)
    pd.testing.assert_frame_equal(found, table, check_names=False, rtol=1e-4)


def young(ran):
    A, cost = np.array([[1, 1, 1, 1], [2, 1, 0, 3]]), np.array([2, 3, 1, 4])
    least = scipy.optimize.linprog(cost, A_eq=A, b_eq=A.sum(axis=1)).fun
    assert least - 1e-4 < cost @ ran.table()["x"] <= least + 4 * 0.01


def capacity(ran):
    nominal = pd.read_csv("data/channel.csv", index_col=0).to_numpy()
    p, Q, seen = np.array(ran.table()["probability"]), cp.Variable(nominal.shape), nominal > 0
    near = [cp.sum(cp.rel_entr(Q[n][seen[n]], nominal[n][seen[n]])) <= 0.01 for n in range(3)]
    information = sum(p[n] * cp.sum(cp.rel_entr(Q[n], p @ Q)) for n in range(3))
    assert p @ [0, 1, 4] <= 1 + 1e-6
    return solve_conic(cp.Minimize(information), [*near, cp.sum(Q, axis=1) == 1, Q[0, 3] == 0])


def rate_distortion(ran):
    def entropy(*p):
        return -np.dot(p, np.log(p))

    assert len(ran.table("path")["budget"]) == 19 and ran.table("path")["value"][0] < 1e-6
    return entropy(0.5, 0.3, 0.2) - entropy(0.05, 0.95) - 0.05 * np.log(2)


def cleaner_image(ran):
    i, j = np.mgrid[:64, :64]
    truth = np.where((i - 22) ** 2 + (j - 22) ** 2 < 150, 205, 50 + 1.3 * j)
    truth[38:56, 30:56] = 35
    assert np.std(np.asarray(Image.open(ran.folder / "answer.png")) - truth) < 6  # From 15.


def sharper_image(ran):
    i, j = np.mgrid[:48, :48]
    disc, bar = (i - 16) ** 2 + (j - 17) ** 2 < 100, (abs(i - 34) < 8) & (abs(j - 31) < 11)
    truth = 40 + 170.0 * disc + 110.0 * bar
    before, after = (
        np.asarray(Image.open(x)) for x in ("data/blurred.png", ran.folder / "answer.png")
    )
    assert np.std(after - truth) < np.std(before - truth) / 2


def saddle_point(ran):
    assert ran.table()["x"] == pytest.approx([1, 2], abs=1e-3)
    return 30 - 7


# Each returns the optimal value, or makes its own assertions.
CHECKS = {
    **{f.__name__.replace("_", "-"): f for f in (glm, bands, maxent, game, projection, young)},
    **{f.__name__.replace("_", "-"): f for f in (calibration, scaling, capacity, rate_distortion)},
    "balance": balance,
    "transport": transport,
    "denoise": cleaner_image,
    "restore": sharper_image,
    "posterior": cleaner_image,
    "hamilton-jacobi": lambda ran: 5 - 1 - 1.5,
    "saddle-point": saddle_point,
}


def test_each_family_has_one_config():
    assert {file.stem for file in templates().glob("*.toml")} == set(FAMILIES) == set(CHECKS)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_config_that_init_writes_runs(cli, family):
    ran = cli(family, figure=True)
    assert ran.code == 0 and ran.result["status"] == "converged", ran.err
    assert ran.out.split()[:2] == ["status", "converged"]
    if (optimum := CHECKS[family](ran)) is not None:
        assert abs(ran.result["value"] - optimum) <= ran.result["gap"] + 1e-6
    assert np.ptp(Image.open(ran.folder / "figure.png")) > 0
    loaded = jb.load_result(ran.folder)
    if family == "posterior":
        assert loaded.mean.shape == (64, 64) and loaded.value is None
    else:
        assert loaded.value == ran.result["value"] and loaded.converged


@pytest.mark.parametrize(
    "family",
    [
        pytest.param(name, marks=[pytest.mark.exhaustive] * (name not in ("game", "scaling")))
        for name in FAMILIES
        if name not in ("posterior", "rate-distortion")
    ],
)
def test_a_saved_result_is_a_warm_start(cli, family):
    cold = cli(family, out="cold").result
    warm = cli(family, "init=cold").result
    assert warm["converged"] and warm["num_steps"] < max(cold["num_steps"], 1)
    assert abs(warm["value"] - cold["value"]) <= warm["gap"] + cold["gap"]


def test_replicates_are_saved_with_the_scales_that_give_the_stated_error(cli):
    settings = "method=jackknife", "save_replicates=true", "by=", "means=", "totals=income"
    ran = cli("calibration", *(f"estimate.{x}" for x in settings))
    income, found = pd.read_csv("data/survey.csv").income, ran.table("estimates")
    changes = income @ pd.DataFrame(ran.table("replicates")) - found["value"][0]
    error = np.sqrt(changes**2 @ ran.table("scales")["scale"])
    assert len(changes) == 24 and found["standard error"] == pytest.approx([error], rel=1e-4)


def test_a_messy_table_and_every_other_form_of_the_data_give_one_model(cli):
    clean = cli("glm", out="clean")
    data = pd.read_csv("data/patients.csv")
    messy = data.rename(columns=lambda x: f" {x.upper()} ").to_csv(
        sep=";", decimal=",", index=False
    )
    Path("messy.txt").write_text(f"Étude\n\n{messy}\n", encoding="utf-16")
    data.to_excel("book.xlsx", startrow=2, startcol=1)
    for file in ("messy.txt", "book.xlsx"):
        ran = cli("glm", f"data={file}")
        assert ran.table()["coefficient"] == clean.table()["coefficient"], ran.err
    y = data.pop("outcome") == "ill"
    X = pd.get_dummies(data.drop(columns="patient"), drop_first=True, dtype=float)
    np.savez("arrays.npz", X=X, y=y)
    ran = cli(
        "[glm]\nX = {file = 'arrays.npz', key = 'X'}\ny = {file = 'arrays.npz', key = 'y'}",
        *("standardize=true", "l1=0.03", "tol=1e-8"),
    )
    assert ran.table()["coefficient"] == pytest.approx(clean.table()["coefficient"], abs=1e-9)


@pytest.mark.exhaustive
def test_a_gap_in_a_signal_is_filled_from_its_neighbours(cli):
    config = "[restore]\nobserved = [5, 5, 99, 5, 1]\nprior = 'TotalVariation'\nt = 0.001"
    ran = cli(config, "known=[1, 1, 0, 1, 1]")
    assert ran.table()["estimate"] == pytest.approx([5, 5, 5, 5, 1], abs=0.01), ran.err
    assert "either a kernel" in cli(config, out="neither").err


def test_labels_are_matched_whatever_their_order_and_case(cli):
    first = cli("scaling", out="first").table()
    assert cli("scaling", "row_totals={WEST=240, east=530, south=320, North=410}").table() == first
    ran = cli("scaling", "row_totals={wset=240, east=530, south=320, north=410}")
    assert ran.code == 2 and "no label 'west'. Did you mean 'wset'?" in ran.err


def test_the_id_and_weights_of_a_target_are_not_balanced(cli):
    Path("target.csv").write_text("person,design,age,sex\n1,1,40,male\n2,3,48,female\n")
    ran = cli("calibration", "means=", "totals=", "ratio_bounds=", "target=target.csv")
    assert ran.code == 0, ran.err
    survey, weights = pd.read_csv("data/survey.csv"), ran.table()["weight"]
    assert np.average(survey.age, weights=weights) == pytest.approx(46, rel=1e-5)
    assert np.average(survey.sex == "male", weights=weights) == pytest.approx(0.25, rel=1e-5)


def built(cli, monkeypatch, config):
    """The problem that a config describes, before it is solved."""

    def stop(job, problem):
        raise RuntimeError(problem)

    monkeypatch.setattr(Job, "solve", stop)
    with pytest.raises(RuntimeError) as stopped:
        print(cli(config).err)
    return stopped.value.args[0]


BANDS = "[bands]\ngrid = [0, 1]\nlower = 'lower.csv'\nupper = 'upper.csv'\nf = "
SIGNAL = "[denoise]\nt = 1\nobserved = {a = 1, b = 2}\nprior = "


@pytest.mark.parametrize(
    ("labelled", "in_order"),
    [
        (
            BANDS + "{kind = 'WeightedKL', alpha = {B = 2, a = 1}}",
            BANDS.replace("'upper.csv'", "[[2, 3, 4], [5, 6, 7]]")
            + "{kind = 'WeightedKL', alpha = [1, 2]}",
        ),
        (
            BANDS + "{kind = 'DetectionCost', costs = 'upper.csv'}",
            BANDS + "{kind = 'DetectionCost', costs = [[2, 3, 4], [5, 6, 7]]}",
        ),
        (
            BANDS + "{kind = 'DetectionCost', costs = {c = 3, a = 1, b = 2}}",
            BANDS + "{kind = 'DetectionCost', costs = [1, 2, 3]}",
        ),
        (
            SIGNAL + "{kind = 'L1', weights = {b = 4, A = 3}}",
            SIGNAL + "{kind = 'L1', weights = [3, 4]}",
        ),
        (
            SIGNAL + "{kind = 'Composed', operator = 'map.csv', function = "
            "{kind = 'L1', weights = {q = 6, p = 5}}}",
            SIGNAL + "{kind = 'Composed', operator = [[1, 2], [3, 4]], function = "
            "{kind = 'L1', weights = [5, 6]}}",
        ),
        (
            BANDS.replace("lower.csv", "low.csv").replace("upper.csv", "high.csv")
            + "{kind = 'DetectionCost', costs = 'high.csv'}",
            BANDS.replace("'upper.csv'", "[[2, 3, 4], [5, 6, 7]]")
            + "{kind = 'DetectionCost', costs = [[2, 3, 4], [5, 6, 7]]}",
        ),
        (
            "[game]\npayoff = 'map.csv'\ntemperature = {column = 5, row = 0.1}",
            "[game]\npayoff = 'map.csv'\ntemperature = [0.1, 5]",
        ),
    ],
    ids=["upper-and-alpha", "costs-by-point", "costs", "prior", "operator", "points", "players"],
)
def test_the_arrays_of_a_part_are_matched_by_label(cli, monkeypatch, labelled, in_order):
    Path("lower.csv").write_text("a,b,c\n0.1,0.2,0.3\n0.1,0.2,0.3\n")
    Path("upper.csv").write_text("C,A,B\n4,2,3\n7,5,6\n")
    Path("low.csv").write_text(",a,b,c\nu,0.1,0.2,0.3\nv,0.1,0.2,0.3\n")
    Path("high.csv").write_text(",C,A,B\nv,7,5,6\nu,4,2,3\n")
    Path("map.csv").write_text(",b,a\np,2,1\nq,4,3\n")
    assert eqx.tree_equal(built(cli, monkeypatch, labelled), built(cli, monkeypatch, in_order))


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("family", "settings"),
    [
        ("glm", ["response=clinic", "family=multinomial", "positive=", "path.l1=[0.1, 0.02]"]),
        ("glm", ["response=pulse", "family=poisson", "positive=", "sample_weight=weight"]),
        ("glm", ["bounds=[-0.2, 0.02]", "penalty_factor={dose=0}", "solver=PDHG"]),
        ("glm", ["data=a.svm", "response=", "ignore=", "positive=1"]),
        ("bands", ["scale=", "contamination=0.1", "f={kind='WeightedKL', alpha=[1]}"]),
        ("bands", [f"f={{kind='DetectionCost', costs={[[1, 2]] * 101}}}"]),
        ("maxent", ["maxent={features=[1, 2, 3, 4, 5, 6], targets=[4.5]}"]),
        ("maxent", ["path={}"]),
        ("game", ["path={}"]),
        ("projection", ["divergence={kind='BoundedLogit', lower=0.1, upper=2}", "bounds="]),
        ("calibration", ["means=", "totals=", "target=target.csv", "within=0.01"]),
        ("scaling", ["table=", "cost=data/trips.csv", "regularization=20"]),
        ("young", ["phi=negative-log"]),
        ("capacity", ["uncertainty={kind='HullUncertainty', channels=['data/channel.csv']}"]),
        ("capacity", ["uncertainty=", "budget=", "path={}"]),
        ("denoise", ["observed=colour.png", "t=", "path.t=[4, 16]"]),
        ("denoise", ["observed={file='target.csv', columns='age'}"]),
        ("posterior", ["observed=[1.7, -3]", "prior={kind='L1', weights=2}", "num_steps="]),
    ],
    ids=lambda x: x if isinstance(x, str) else x[0][:24],
)
def test_the_alternatives_that_the_configs_mention_run(cli, family, settings):
    Path("a.svm").write_text("1 1:1 3:2\n-1 2:3\n1 2:1\n-1 1:0.5\n")
    Path("target.csv").write_text("Age,sex\n40,male\n50,female\n54,female\n")
    Image.fromarray(np.random.default_rng(0).integers(0, 255, (8, 9, 3), np.uint8)).save(
        "colour.png"
    )
    ran = cli(family, *settings, figure=True)
    assert ran.code == 0 and ran.result["converged"], ran.err
