"""With `action: hold`, no cohort opens until the rule's decider has answered its look."""

import pytest

from support.doses import boin, enrol_next, expanding, played
from support.fold import Fold
from support.trials import Events, dose_finding
from trialwatch.conduct.enrolment import NotPermitted, Refused
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.replay import replay
from trialwatch.protocol.events import parse_event
from trialwatch.protocol.problems import InvalidInput

APPROVAL = {"action": "hold", "decided_by": "sponsor"}
PROTOCOLS = {
    "boin": boin(**APPROVAL),
    "titration": boin(titration={"ends_at_grade": 2}, **APPROVAL),
    "boin12": dose_finding(**APPROVAL),
    "tite": dose_finding(window="30d", pending="impute", **APPROVAL),
    "expansion": expanding(**APPROVAL),
}
every_design = pytest.mark.parametrize("name", PROTOCOLS)


def treat_cohort(fold):
    """Fill and assess the open cohort, up to a refused request. A rule that imputes is left one outcome short."""
    rule = fold.trial.rules["dose"]
    people, doses = zip(*(enrol_next(fold) for _ in range(rule.cohort_size)), strict=True)
    for person in people[: -1 if getattr(rule, "imputes", False) else None]:
        fold.events.outcome(person, "dlt", False, final=True)
        fold.events.outcome(person, "response", person == people[0], final=True)
    with pytest.raises(Refused, match="on hold"):
        fold.dose_for("next")
    (dose,) = set(doses)
    return dose


@every_design
def test_every_look_holds_and_resume_opens_one_cohort_at_the_dose_advised(name):
    fold, advised = Fold(PROTOCOLS[name]), 1
    for number in range(1, 6):
        assert treat_cohort(fold) == advised
        assert [look.holds for look in fold.looks] == [True] * number
        advised = fold.looks[-1].values["next_dose"]
        fold.act("sponsor", "resume", rule="dose")
    assert fold.findings("deviation") == []


@every_design
def test_override_opens_one_cohort_at_the_dose_chosen(name):
    fold = Fold(PROTOCOLS[name])
    treat_cohort(fold)
    chosen = 3 - fold.looks[-1].values["next_dose"]
    with pytest.raises(NotPermitted):
        fold.act("dsmb", "override", rule="dose", dose=chosen)
    fold.act("sponsor", "override", rule="dose", dose=chosen, resume=True)
    assert fold.notices("enrolment")[-1].summary == "Enrolment is open."
    assert (treat_cohort(fold), len(fold.looks), fold.findings("deviation")) == (chosen, 2, [])


@pytest.mark.parametrize("rule", [None, "dose"])
def test_override_leaves_a_hold_that_a_person_placed(rule):
    fold = Fold(PROTOCOLS["boin"])
    treat_cohort(fold)
    fold.act("safety_monitor", "hold", rule=rule)
    fold.act("sponsor", "override", rule="dose", dose=1, resume=True)
    assert fold.status.enrolment == "hold"


def test_override_alone_lifts_no_hold():
    fold = Fold(PROTOCOLS["boin"])
    treat_cohort(fold)
    fold.act("sponsor", "override", rule="dose", dose=1)
    assert fold.status.enrolment == "hold"


@every_design
def test_stop_ends_dose_finding(name):
    fold = Fold(PROTOCOLS[name])
    treat_cohort(fold)
    fold.act("sponsor", "stop", rule="dose")
    for verb, more in (("resume", {}), ("override", {"dose": 1})):
        with pytest.raises(Refused, match="for good"):
            fold.act("sponsor", verb, rule="dose", **more)
    with pytest.raises(Refused, match="closed"):
        fold.dose_for("next")
    if name == "tite":
        fold.wait_until(30)
        fold.events.assess("P3", "N")
    assert fold.looks[-1].verdict == "complete"


def test_an_approval_does_not_cover_a_late_toxicity_that_changes_the_advice():
    fold = Fold(PROTOCOLS["tite"])
    treat_cohort(fold)
    fold.act("sponsor", "resume")
    fold.events.outcome("P3", "dlt", True)
    with pytest.raises(Refused, match="on hold"):
        fold.dose_for("next")


def test_a_correction_that_changes_the_dose_takes_back_the_approval():
    fold = Fold(PROTOCOLS["boin"])
    treat_cohort(fold)
    fold.act("sponsor", "resume")
    assert fold.dose_for("next") == 2
    fold.events.correct(fold.events.find("P1", endpoint="dlt"), value=True)
    assert (fold.status.enrolment, len(fold.notices("allocation_withdrawn"))) == ("hold", 1)


@pytest.mark.parametrize("at_interims", [False, True])
def test_expansion_waits_for_approval_and_so_can_each_of_its_interim_looks(at_interims):
    protocol = expanding({"hold_at_interims": at_interims}, **APPROVAL)
    fold, verdicts = played(protocol, "1NNN 2NEN 3EEN 4ETN 4ENT 4NNT 4NNN 5TTN"), []
    while fold.status.enrolment != "closed":
        if fold.status.enrolment == "hold":
            verdicts.append(fold.looks[-1].verdict)
            fold.act("sponsor", "resume")
        fold.events.assess(enrol_next(fold)[0], "E")
    assert verdicts == ["expand"] + ["continue"] * 5 * at_interims
    assert fold.looks[-1].verdict == "complete"


def test_holding_at_interims_needs_a_rule_that_holds():
    with pytest.raises(InvalidInput, match="needs `action: hold`"):
        load_protocol(expanding({"hold_at_interims": True}))


@pytest.mark.parametrize(
    ("history", "queries", "enrolment"),
    [
        ("1NNN 2NNN", {}, "hold"),
        ("1NNN 2N", {}, "open"),
        ("1NNN 4N", {"deviation": 1}, "open"),  # not the dose advised
        ("1TTT 1N", {"deviation": 1}, "hold"),  # after a stop
    ],
)
def test_in_a_replayed_file_the_next_enrolment_stands_for_approval(history, queries, enrolment):
    protocol = load_protocol(PROTOCOLS["boin"])
    status = replay(protocol, [parse_event(it, protocol) for it in Events().cohorts(history)]).status
    assert (status.queries, status.enrolment) == (queries, enrolment)
