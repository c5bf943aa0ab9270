"""The command's survival models, groups, metrics and resampling give what the library does."""

import numpy as np
import pandas as pd
import pytest

import jaxopt_bregman as jb
from tests.problems.glm.reference import sample

pytestmark = pytest.mark.exhaustive


@pytest.fixture
def patients(cli):
    X, y = sample("cox", 60, 2).values()
    data = pd.DataFrame({"age": 50 + 9 * X[:, 0], "dose": X[:, 1], "ward": list("abc") * 20})
    data.assign(days=y[:, 0], died=y[:, 1], sex=list("ffmm") * 15).to_csv("own.csv", index=False)
    return data, y


def test_a_cox_model_with_strata_and_groups(cli, patients):
    ran = cli(
        """[glm]
        data = "own.csv"
        family = "cox"
        response = "days"
        event = "died"
        strata = "sex"
        groups = { given = ["age", "dose"] }
        standardize = true
        folds = 3
        metric = "concordance"
        [path]
        l1 = [0.5, 0.02]
        [solve]
        tol = 1e-10
        """
    )
    options = {"groups": {"age": 0, "dose": 0}, "strata": list("ffmm") * 15, "standardize": True}
    problem = jb.GLM(*patients, family="cox", l1=0.02, **options)
    solution, baseline = jb.solve(problem, tol=1e-10), pd.DataFrame(ran.table("baseline"))
    np.testing.assert_allclose(ran.table()["coefficient"], solution.params.coef, atol=1e-4)
    for sex, own in baseline.groupby("stratum"):
        expected = problem.baseline_hazard(solution, own.time.to_numpy(), stratum=sex).values
        np.testing.assert_allclose(own.cumulative_hazard, expected, rtol=1e-3)
    events = {
        (sex, t) for sex, (t, died) in zip(options["strata"], patients[1], strict=True) if died
    }
    assert list(zip(baseline.stratum, baseline.time, strict=True)) == sorted(events)
    assert ran.code == 0 and ran.table("path")["held_out_concordance"][0] == 0.5


def test_a_resampled_tweedie_model(cli, patients):
    ran = cli(
        """[glm]
        data = "own.csv"
        family = "tweedie"
        power = 1.5
        response = "days"
        ignore = ["died", "sex"]
        l1 = 0.2
        bootstrap = 8
        stability_selection = 8
        """
    )
    problem = jb.GLM(patients[0], patients[1][:, 0], family="tweedie", power=1.5, l1=0.2)
    expected, table = jb.bootstrap(problem, draws=8), ran.table()
    np.testing.assert_allclose(table["standard_error"], np.append(*expected.standard_error[::-1]))
    np.testing.assert_allclose(table["bootstrap_frequency"][1:], expected.frequency)
    np.testing.assert_allclose(
        table["stability_frequency"][1:], jb.stability_selection(problem, draws=8).frequency
    )
