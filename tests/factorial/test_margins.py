"""Rules and analyses on the margins of a factorial trial."""

import random
from collections import Counter, defaultdict

import pytest

from support.factorial import ASPIRIN, HEPARIN, TABLE, both_tested, factorial, tabled
from support.fold import Fold
from support.halting import halting
from support.reference import sample
from support.trials import Events, day, efficacy, safety
from trialwatch.analysis.data import Data
from trialwatch.analysis.running import run_analyses
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.edc.files import read_events
from trialwatch.protocol.examples import example_text
from trialwatch.protocol.problems import InvalidInput

DEATH = {"death": {"type": "time_to_event", "better": "longer"}}
CHI_SQUARE = {"kind": "chi_square", "endpoint": "well"}


def analysed(fold, name):
    return run_analyses(Data.of(fold.trial, fold.decisions), [name])[name].values


def test_each_rule_counts_everyone_by_its_own_margin():
    rules = {"plain": efficacy([80], **ASPIRIN), "within": efficacy([80], **HEPARIN, strata=["aspirin"])}
    z = {it.rule: it.values["z"] for it in Fold(factorial(**rules), tabled()).looks}
    # R: prop.test(c(18, 14), c(40, 40), correct = FALSE), and mantelhaen.test(..., correct = FALSE) by aspirin
    assert z == pytest.approx({"plain": 0.9128709, "within": 0.4530598})


@pytest.mark.parametrize(
    "rule",
    [
        efficacy([30, 60], **HEPARIN),
        efficacy([8, 16], **HEPARIN, endpoint="death"),
        safety(**HEPARIN, looks={"first": 5, "every": 5}),
        {
            "kind": "count",
            "arm": "heparin",
            "when": [{"endpoint": "bleed", "where": {"one_of": [True]}}],
            "at_least": 5,
        },
        {
            "kind": "rate_gap",
            "endpoint": "bleed",
            "higher": "heparin",
            "lower": "no heparin",
            "gap": 0.1,
            "min_per_arm": 5,
        },
        halting(arm="heparin", at_least=3),
    ],
    ids=lambda it: f"{it['kind']} {it.get('endpoint', '')}",
)
def test_a_rule_on_a_margin_decides_as_it_would_in_a_parallel_trial_even_after_corrections(rule):
    protocol = factorial(DEATH, rule=rule | {"notify": ["dsmb"]})
    parallel = {key: it for key, it in protocol.items() if key != "randomisations"} | {"arms": [*HEPARIN.values()]}
    draw, events = random.Random(1), Events()
    for events.day in range(70):
        cell = draw.choice([*TABLE])
        who, risk = events.enrol(arm=cell), 0.1 if "no heparin" in cell else 0.6
        events.outcome(who, "well", draw.random() < 0.5)
        events.outcome(who, "bleed", draw.random() < risk)
        events.outcome(who, "death", draw.random() < risk, on=events.day + 0.5, final=True)
        if draw.random() < risk:
            events.add("adverse_event", who, term="Rash", serious=False, grade=4)
    events.correct(events[0], arm="aspirin + low" if "no heparin" in events[0]["arm"] else "aspirin + no heparin")
    pooled = Events()
    pooled += (
        it | {"arm": "no heparin" if "no heparin" in it["arm"] else "heparin"} if "arm" in it else it for it in events
    )
    pooled.day = events.day
    assert Fold(protocol, events).decisions == Fold(parallel, pooled).decisions != []


def test_a_departure_from_one_randomisation_is_per_protocol_in_the_other():
    analyses = {name: CHI_SQUARE | arms | {"set": "per_protocol"} for name, arms in (("a", ASPIRIN), ("h", HEPARIN))}
    fold = Fold(factorial() | {"analyses": analyses}, tabled())
    fold.events.add("treatment", "P1", arms={"aspirin": "aspirin", "heparin": "no heparin"})
    assert [analysed(fold, it)["outcomes"]["treated"]["n"] for it in "ah"] == [40, 39]


def test_someone_outside_a_randomisation_counts_only_in_the_others():
    protocol = factorial(heparin={"optional": True}) | {"rules": both_tested([85])["rules"]}
    fold = Fold(protocol | {"analyses": {"heparin": CHI_SQUARE | HEPARIN}}, tabled())
    fold.events.group("aspirin + not in heparin", "well", 5, 5)
    assert [(it.rule, it.n) for it in fold.looks] == [("aspirin", 85)]
    assert [it["n"] for it in analysed(fold, "heparin")["outcomes"].values()] == [40, 40]


def allocated(fold, count, **baseline):
    start = len(fold.trial.state.allocations)
    return Counter(fold.allocation(f"A{start + it}", baseline=baseline).arm for it in range(count))


def test_blocks_balance_the_cells_and_those_outside_a_randomisation_among_themselves():
    blocks = {"allocation": {"method": "blocks", "sizes": [8]}, "practice_seed": "seed"}
    fold = Fold(factorial(heparin={"population": "old"}) | blocks)
    old, young = allocated(fold, 5, age=90), allocated(fold, 8, age=50)
    assert young == {"aspirin + not in heparin": 4, "no aspirin + not in heparin": 4}
    assert old + allocated(fold, 11, age=90) == {cell: n // 5 for cell, (_, n) in TABLE.items()}
    with pytest.raises(Refused, match="must give: age"):
        fold.allocation("unknown")


def test_minimisation_balances_the_cells():
    method = {"method": "minimisation", "factors": {"age": {"above": [80]}}, "p": 1}
    fold = Fold(factorial(heparin={"ratio": [1, 1, 1]}) | {"allocation": method, "practice_seed": "seed"})
    assert allocated(fold, 12, age=90) == dict.fromkeys(TABLE, 2)


def test_an_amendment_may_pool_anew_but_not_change_the_cells_or_what_a_margin_means():
    fold = Fold(both_tested([200]), tabled())
    pooled = {"heparin": ["low", "medium"], "at most low": ["low", "no heparin"]}
    fold.amend(factorial(heparin={"pooled": pooled}) | {"rules": both_tested([200])["rules"]})
    for change in ({"optional": True}, {"pooled": pooled | {"at most low": ["medium", "no heparin"]}}):
        with pytest.raises(InvalidInput, match=r"randomisations\.heparin"):
            fold.amend(factorial(heparin={"pooled": pooled} | change) | {"rules": both_tested([200])["rules"]})


@pytest.mark.slow
def test_the_stroke_trials_deaths_within_14_days_are_as_published():
    protocol, theirs = load_protocol(example_text("ist-factorial")), defaultdict(list)
    for event in read_events(sample("trials/ist.csv").read_bytes(), protocol).events:
        theirs[event.participant].append(event)
    records = [ParticipantRecord(name, events, protocol, day(0)) for name, events in theirs.items()]
    found = run_analyses(Data(protocol, records, []), ["aspirin_deaths", "heparin_deaths"])
    counts = {name: [(it["events"], it["n"]) for it in found[name].values["outcomes"].values()] for name in found}
    # IST Collaborative Group, Lancet 1997;349:1569-81
    assert counts == {"aspirin_deaths": [(872, 9720), (909, 9715)], "heparin_deaths": [(876, 9717), (905, 9718)]}


def test_several_arms_of_one_randomisation_are_tested_on_a_time_to_event():
    rule = efficacy([12], kind="multi_arm", endpoint="death", treated=["low", "medium"], control="no heparin")
    rule["boundary"] |= {"alpha": 0.025, "sided": 1}
    fold = Fold(factorial(DEATH, rule=rule))
    people = [fold.events.enrol(arm=cell) for _ in range(6) for cell in TABLE]
    for fold.events.day, who in enumerate(people, 1):
        fold.events.outcome(who, "death", True)
    assert [(it.n, it.verdict) for it in fold.looks] == [(36, "no_difference")]
