"""[balance]: weights that make the arms of a study alike, and the effects that they give."""

import jax

from ... import plot
from ...problems.projection import balance
from ..config import Section
from ..job import Family, Job
from ..readers.names import find
from ..report import Columns, Report
from .estimates import column, design, reported, within

_KEYS = (
    *("data", "id", "treatment", "treated", "covariates", "categorical", "outcomes"),
    *("estimand", "weights", "cluster", "strata", "within"),
)


def _run(own: Section, job: Job) -> Report:
    table = job.inputs.table(own, "data")
    names, declared = table.names or [], set(map(table.find, own.texts("categorical", [])))
    places = list(map(table.find, own.texts("covariates")))
    columns = {names[k]: column(table, k, k in declared or None) for k in places}
    treatment, covariates = table.find(own.text("treatment")), list(columns)
    arms = columns[names[treatment]] = column(table, treatment, True)
    levels = sorted(set(arms))
    options = job.options()
    options |= design(own, table) | {"within": within(own, table)}
    if "treated" in own or levels == ["0", "1"]:
        options["treated"] = levels[
            find(own.text("treated", "1"), levels, "arm", own.at("treated"))
        ]
    outcomes = {names[k]: table.numbers(k) for k in map(table.find, own.texts("outcomes", []))}
    ids = [(names[k], table.row_names(k)) for k in map(table.find, own.texts("id", []))]
    estimand = own.choice("estimand", ("ATT", "ATE"), "ATT")
    fit = balance(columns, names[treatment], covariates, estimand=estimand, **options)

    facts, more = reported({f"effect on {name}": fit.effect(x) for name, x in outcomes.items()})
    answer = {
        "effective sample size": fit.effective_sample_size,
        "largest imbalance before": float(abs(fit.balance["difference_before"]).max()),
        "largest imbalance after": float(abs(fit.balance["difference_after"]).max()),
    }
    rows = [row.number for row in table.rows]
    tables: dict[str, Columns] = {
        "answer": [("row", rows), *ids, (names[treatment], arms), ("weight", fit.weights)],
        "balance": [*fit.balance.items()],
    }
    solutions = jax.device_get(fit.solutions)
    worst = max(solutions, key=lambda arm: (not solutions[arm].converged, solutions[arm].gap))
    outcome = job.outcome(fit.problems[worst], options, solutions[worst])
    return Report(outcome, answer | facts, tables | more, lambda ax: plot.balance(fit, ax=ax))


BALANCE = Family("entropy balancing of a study's arms, with effects", _KEYS, _run)
