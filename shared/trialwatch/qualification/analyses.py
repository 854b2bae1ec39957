"""Declared analyses, from participants' outcomes to their results."""

from collections.abc import Iterable, Iterator
from datetime import timedelta
from functools import partial
from itertools import pairwise
from math import inf, log
from typing import Any

from trialwatch.analysis.data import Data
from trialwatch.analysis.running import run_analyses
from trialwatch.protocol_checks.mock_trial import Person, Report
from trialwatch.qualification.cases import Values
from trialwatch.qualification.population import population_case
from trialwatch.qualification.reference import numbered, source_of
from trialwatch.qualification.trials import ARMS, BINARY, boin_rule, doses, person, trial_with, with_events
from trialwatch.rules import ReferenceCase

_OF_EACH = 3

# Days to the event, and to the last contact. These are the figures of `aml` in R's survival package, there in weeks.
_EVENTS = {"treated": (9, 13, 18, 23, 31, 34, 48), "control": (5, 5, 8, 8, 12, 23, 27, 30, 33, 43, 45)}
_CENSORED = {"treated": (13, 28, 45, 161), "control": (16,)}


def analysis_cases() -> Iterator[ReferenceCase]:
    source = source_of("test_statistics")
    for number, case in _tables("proportional_odds"):
        expected = {key: case["expected"][key] for key in ("log_or", "se", "po_chi2")}
        yield ReferenceCase(f"proportional_odds, case {number}", source, expected, partial(_odds, case["input"]), 1e-4)
    for number, case in _tables("two_by_two"):
        expected = {"p": case["expected"]["fisher_p"]}
        yield ReferenceCase(f"fisher, case {number}", source, expected, partial(_fisher, case["input"]), 1e-7)
    for number, case in numbered("boin", every=30):
        yield ReferenceCase(
            f"isotonic_toxicity, case {number}", source_of("boin"), {"mtd": case["mtd"]}, partial(_mtd, case)
        )
    for kind, settings, estimate, se in (
        ("cox", {}, 0.400303378, 0.511934275),
        ("restricted_mean", {"up_to": 40, "unit": "days"}, 6.9671717, 5.1707097),
    ):
        run = partial(_survival, {"kind": kind, **settings})
        yield ReferenceCase(f"{kind}, case 1", "R's survival 3.5.3", {"estimate": estimate, "se": se}, run, 1e-6)
    expected = {"qalys": 0.2558121, "qalys_se": 0.18473757, "cost": 1658.3228765, "cost_se": 476.3414303}
    expected |= {"ratio": 6482.5818456, "net_benefit": 3457.9191271}
    yield ReferenceCase("cost_effectiveness, case 1", "R 4.2.2, by integrate and lm", expected, _economics, 1e-6)
    expected = {"mean": 0.528, "sd": 0.4924124288, "median": 0.68}
    yield ReferenceCase("distribution, case 1", "R 4.2.2, on a made-up value set", expected, _scores, 1e-6)
    yield population_case()


def _tables(test: str) -> list[tuple[int, Any]]:
    return [(number, case) for number, case in numbered("test_statistics") if case["test"] == test][:_OF_EACH]


def _odds(counts: Any) -> Values:
    people = (person(y, arm=arm) for side, arm in ARMS.items() for y, n in enumerate(counts[side]) for _ in range(n))
    scale = {"type": "ordinal", "levels": [*range(len(counts["treated"]))], "better": "lower"}
    values = _analysed({"kind": "proportional_odds", "endpoint": "y", **ARMS}, people, endpoints={"y": scale})
    effect = values["effect"]
    return {"log_or": log(effect["estimate"]), "se": effect["se"], "po_chi2": values["assumption"]["chi_square"]}


def _fisher(table: Any) -> Values:
    people = (
        it for side, arm in ARMS.items() for it in with_events(table[f"events_{side}"], table[f"n_{side}"], arm=arm)
    )
    return _analysed({"kind": "fisher", "endpoint": "y", **ARMS}, people, endpoints={"y": BINARY | {"better": "lower"}})


def _survival(settings: dict[str, Any]) -> Values:
    people = (
        Person(arm=ARMS[side], reports=[Report("y", event, timedelta(days=time))])
        for event, by_side in ((True, _EVENTS), (False, _CENSORED))
        for side, times in by_side.items()
        for time in times
    )
    endpoints = {"y": {"type": "time_to_event", "better": "longer"}}
    effect: Values = _analysed(settings | {"endpoint": "y", **ARMS}, people, endpoints=endpoints)["effect"]
    return effect


def _economics() -> Values:
    """Sixteen made-up participants, discounted over three years. One dies in each of them."""
    days, deaths = (183, 548, 913), {2: 100, 5: 400, 8: 800}

    def participant(index: int) -> Person:
        treated, died = index % 2, deaths.get(index, inf)
        reports = [Report("death", True, timedelta(days=died))] if index in deaths else []
        for visit, (start, end) in enumerate(pairwise((0, *days)), 1):
            reports += [Report(f"utility_{end}", ((7 * index + 3 * visit) % 10 + treated) / 10)] * (end < died)
            reports += [Report(f"nights_{end}", (5 * index + 2 * visit) % 7)] * (start < died)
        arm = ARMS["treated" if treated else "control"]
        return Person(arm=arm, reports=reports, baseline={"utility": 7 * index % 10 / 10})

    windows = {
        name: {f"{name}_{it}": {"type": "number", "window": f"{it}d"} for it in days} for name in ("utility", "nights")
    }
    items = {"hospital": {"endpoints": [*windows["nights"]], "price": 400}}
    settings = {"kind": "cost_effectiveness", **ARMS, "at": [6, 18, 30], "unit": "months", "discount": 0.035}
    values = _analysed(
        settings
        | {"utilities": {"baseline": "utility", "endpoints": [*windows["utility"]]}, "thresholds": [20_000]}
        | {"costs": {"currency": "GBP", "by_arm": {ARMS["treated"]: 2000}, "items": items}},
        map(participant, range(16)),
        endpoints={"death": {"type": "time_to_event"}, **windows["utility"], **windows["nights"]},
        baseline={"utility": {"type": "number"}},
    )
    qalys, cost = values["qalys"]["effect"], values["cost"]["effect"]
    found = {"qalys": qalys["estimate"], "qalys_se": qalys["se"], "cost": cost["estimate"], "cost_se": cost["se"]}
    return found | {"ratio": values["ratio"]["per_qaly"], "net_benefit": values["net_benefit"][0]["estimate"]}


def _scores() -> Values:
    losses = {"a": [0, 0.05, 0.3], "b": [0, 0.12, 0.35], "c": [0, 0.07, 0.24]}
    table = {"items": [*losses], "levels": [1, 2, 3], "decrements": losses, "dead": None}
    values = _analysed(
        {"kind": "distribution", "endpoint": "y"},
        (person(profile, arm=ARMS["treated"]) for profile in ("111", "211", "123", "333", "222")),
        questionnaires={"health": table | {"constant": 0.08, "any_at_least": {"3": 0.25}}},
        endpoints={"y": {"type": "number", "scored_by": "health"}},
    )
    figures: Values = values["visits"][0]["groups"][0]["alive"]
    return figures


def _mtd(case: Any) -> Values:
    counts = enumerate(zip(case["tox"], case["n"], strict=True), 1)
    people = (it for dose, (toxicities, n) in counts for it in with_events(toxicities, n, dose=dose))
    return _analysed({"kind": "isotonic_toxicity"}, people, rule=boin_rule(case["target"]), doses=doses(len(case["n"])))


def _analysed(settings: dict[str, Any], people: Iterable[Person], **sections: Any) -> Values:
    mock = trial_with(analyses={"analysis": settings}, **sections)
    for participant in people:
        mock.add(participant)
    data = Data(mock.trial.protocol, mock.trial.records(), mock.decisions)
    return run_analyses(data, ["analysis"])["analysis"].values
