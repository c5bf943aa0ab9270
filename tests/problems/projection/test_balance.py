"""Effects by entropy balancing: against `WeightIt`, finite differences and a simulation."""

import numpy as np
import pandas as pd
import pytest

import jaxopt_bregman as jb


def study(rng, size, arms=2):
    """The effect of each further arm is 1 + age, and the old are treated more often."""
    age, sex = rng.normal(size=size), rng.choice(["f", "m"], size)
    arm = np.argmax(np.outer(age / 2, np.arange(arms)) + rng.gumbel(size=(size, arms)), axis=1)
    pay = 2 * age + (sex == "f") + arm * (1 + age) + rng.normal(size=size)
    return pd.DataFrame({"age": age, "sex": sex, "arm": arm, "pay": pay})


DATA = study(np.random.default_rng(0), 60, arms=3)


def test_the_job_training_study_has_the_weights_of_weightit(data_file):
    people = pd.read_csv(data_file("lalonde.csv"))
    fit = jb.balance(people, "treat", people.columns.drop(["treat", "re78"]))
    assert fit.effective_sample_size == pytest.approx({0: 98.46, 1: 185}, abs=0.005)
    assert fit.weights.max() == pytest.approx(9.42, abs=0.005)
    means = people.groupby("treat").apply(
        lambda x: np.average(x.re78, weights=fit.weights[x.index])
    )
    assert fit.effect("re78").value == pytest.approx(means[1] - means[0])


@pytest.mark.parametrize(
    ("options", "pairs"),
    [({"treated": 1}, [(1, 0), (1, 2)]), ({"estimand": "ATE"}, [(1, 0), (2, 0), (2, 1)])],
)
def test_the_error_is_that_of_each_rows_influence(options, pairs):
    def fitted(weights):
        return jb.balance(DATA, "arm", ["age", "sex"], weights=weights, tol=1e-13, **options)

    base = np.random.default_rng(1).uniform(1, 2, 60)
    fit = fitted(base)
    effect, ages = fit.effect("pay"), fit.mean("age")
    target = base * (DATA.arm == 1) if "treated" in options else base
    np.testing.assert_allclose(ages.value, np.average(DATA.age, weights=target), atol=1e-10)
    assert effect.groups == tuple(pairs)
    moved = [fitted(base * (1 + 1e-6 * row)).effect("pay").value for row in np.eye(60)]
    influence = (moved - effect.value) / 1e-6
    right = np.sqrt(60 * influence.var(axis=0, ddof=1))
    np.testing.assert_allclose(effect.standard_error, right, rtol=1e-4)


@pytest.mark.exhaustive
def test_stated_errors_match_the_real_ones():
    rng = np.random.default_rng(2)
    fits = (jb.balance(study(rng, 400), "arm", ["age", "sex"], estimand="ATE") for _ in range(300))
    values, stated = np.transpose([[*vars(fit.effect("pay")).values()][:2] for fit in fits])
    assert np.mean(stated**2) ** 0.5 == pytest.approx(np.mean((values - 1) ** 2) ** 0.5, rel=0.12)
    assert 0.91 <= np.mean(np.abs(values - 1) <= 1.96 * stated) <= 0.98


def test_an_arm_that_cannot_be_balanced_is_named():
    data = DATA.assign(age=DATA.age + 100 * (DATA.arm == 0))
    with pytest.raises(jb.InfeasibleError, match=r"arm 0 cannot be balanced.*mean of age"):
        jb.balance(data, "arm", ["age", "sex"], treated=2)


def test_a_guess_at_the_treated_arm_is_announced():
    with pytest.warns(UserWarning, match="'m' is taken as the treated"):
        jb.balance(DATA, "sex", "age")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"treatment": "dose"}, "treatment names the column 'dose'"),
        ({"treatment": "pay"}, "from 2 to 50 arms"),
        ({"covariates": ["age", "arm"]}, "other than the treatment"),
        ({"estimand": "ATC"}, "estimand must be one of"),
        ({"treated": 5}, "treated must be one of the arms"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(ValueError, match=message):
        jb.balance(DATA, **{"treatment": "arm", "covariates": ["age"], "treated": 2} | changes)
