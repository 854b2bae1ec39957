import re
from itertools import combinations_with_replacement

import pytest

from support.doses import boin, boin12_like, expanding, played
from support.protocol_cases import example, loaded
from support.reference import cases
from support.trials import dose_finding
from trialwatch.protocol_checks import dose_pathways

NOT_ADDITIVE = {"efficacy_only": 100, "both": 30, "neither": 50, "toxicity_only": 0}


def advice_for(table, letters):
    """The one row that covers a cohort's outcome."""
    counted = {"with dlt": "TB", "with response": "EB", "with both": "B"}

    def covers(heading, span):
        ends = span.split("-")
        return span == "any" or int(ends[0]) <= sum(it in counted[heading] for it in letters) <= int(ends[-1])

    (row,) = [row for row in table.rows if all(map(covers, table.header[:-1], row))]
    return row[-1]


def dose_in(advice):
    found = re.match(r"(?:escalate to|stay at|de-escalate to) dose (\d+)", advice)
    return found and int(found[1])


def live_decision(content, after, dose, letters):
    """Responses are sent first, because `boin` does not wait for them."""
    fold = played(content, after)
    people = [fold.events.enrol(dose=dose) for _ in letters]
    for endpoint, marks in (("response", "EB"), ("dlt", "TB")):
        for participant, letter in zip(people, letters, strict=True):
            fold.events.outcome(participant, endpoint, letter in marks)
    return fold.decisions[-1]


def test_boins_pathways_follow_its_published_table():
    # Target 0.3, among 6: escalate at 1 or fewer, de-escalate from 3, eliminate from 4 (the R package BOIN).
    assert dose_pathways(loaded(boin()), "1NNN 2NTN").rows == [
        ["0", "escalate to dose 3"],
        ["1", "stay at dose 2"],
        ["2", "de-escalate to dose 1"],
        ["3", "de-escalate to dose 1; too toxic from dose 2"],
    ]


@pytest.mark.slow
def test_boin12s_pathways_give_the_doses_that_other_programs_do():
    for case in cases("boin12_conduct")[::6]:
        *earlier, last = case["history"].split()
        content = boin12_like(case["design"], cohort_size=case["cohort_size"], start_dose=int(case["history"][0]))
        table = dose_pathways(loaded(content), " ".join(earlier) or None)
        assert table.title.endswith(f"at dose {last[0]}")
        assert dose_in(advice_for(table, last[1:])) == case["next_dose"], case


@pytest.mark.parametrize(
    ("content", "after"),
    [
        (dose_finding(), ""),
        (dose_finding(utilities=NOT_ADDITIVE), "1NNE 2BEN"),
        (dose_finding(max_participants=8), "1NNN 2EEN"),
        (dose_finding(), "1NNN 2E"),
        (boin(), "1NNN 2TTT"),
        (expanding({"after": 6, "earliest": 6}), "1NNE"),
        (expanding(), "1TNN 1TNN 1TNN 1TNN"),
    ],
    ids=["start", "pairing matters", "last and short", "half full", "dose closed", "expansion next", "futility"],
)
def test_every_outcome_leads_where_the_live_trial_goes(content, after):
    table = dose_pathways(loaded(content), after or None)
    size, dose = re.search(r"the next (\d+) at dose (\d+)", table.title).groups()
    for letters in map("".join, combinations_with_replacement("NETB", int(size))):
        decision, advice = live_decision(content, after, int(dose), letters), advice_for(table, letters)
        assert advice.replace("de-", "de").startswith(decision.verdict), letters
        if decision.verdict == "complete":
            assert f"MTD {decision.values['mtd'] or 'none'}, OBD {decision.values['obd'] or 'none'}" in advice
        elif dose_in(advice):
            assert dose_in(advice) == decision.values["next_dose"], letters


@pytest.mark.parametrize(
    ("name", "after", "why"),
    [
        ("rapid-save", "3EEEE(1d)", "outcomes are pending"),
        ("rapid-save", "3TTNNN 2TTNNN 1TTNNN", "no dose is on offer"),
        ("rapid-save", "3EEEEE 3EEEEE 3EEEEE 4TTNNN 3EEEEE", "no dose is on offer"),
        ("nsclc", "1N 2N 3N 4T 4EE 4TEN 4TEN 4TEN 4TEN 4TEN 4NEN", "expansion has no cohorts"),
    ],
)
def test_it_says_why_there_is_no_next_cohort(name, after, why):
    table = dose_pathways(loaded(example(name)), after)
    assert why in table.title
    assert not table.rows


def test_a_protocol_with_no_doses_has_no_pathways():
    assert dose_pathways(loaded(example("escape"))) is None
