"""Days are from ICH E2A: 7 and then 8 more if fatal or life-threatening, and otherwise 15."""

import random
from contextlib import suppress
from itertools import count

import pytest

from support.fold import Fold
from support.trials import day, two_arms
from trialwatch.conduct.cases.steps import check_step
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.inputs import CaseStep, Person
from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.saved.case_file import Listing
from trialwatch.protocol.case_steps import STEP
from trialwatch.protocol.problems import InvalidInput

IN_HOSPITAL, GRAVE = {"criteria": ["hospitalisation"], "grade": 3}, {"criteria": ["life_threatening"], "grade": 4}
REFERENCE = [
    {"version": "IB 1", "expected": ["Rash", {"term": "Febrile neutropenia", "life_threatening": True}]},
    {"version": "IB 2", "since": "2025-02-01", "expected": [{"term": "Rash", "up_to_grade": 2}, "Hepatitis"]},
]


class Followed(Fold):
    """One participant with one serious event, reported on day 0."""

    steps = count()

    def __init__(self, safety=(), rules=(), **said):
        super().__init__(
            two_arms({"death": {"type": "binary"}}, **dict(rules)) | {"clock": "recorded", "safety": dict(safety)}
        )
        said = {"term": "Hepatitis", "serious": True} | IN_HOSPITAL | said
        self.latest = self.events.add("adverse_event", self.events.enrol(arm="drug"), **said)

    @property
    def case(self):
        return self.trial.cases()[0]

    @property
    def due(self):
        return [(it.report, (it.due_at - day(0)).days) for it in self.case.deadlines]

    def follow_up(self, on, **changes):
        self.wait_until(on)
        self.latest = self.events.correct(self.latest, **changes)

    def step(self, step, **more):
        trial = self.trial
        step = STEP.validate_python({"step": step, "participant": "P1", "event": self.latest["id"]} | more)
        check_step(trial.reporting(trial.roster.get("P1")).find(step.event), step)
        self._outputs += trial.apply(
            CaseStep(f"s{next(self.steps)}", step, Person("safety_monitor")), day(self.events.day)
        )

    def assess(self, cause="possible", *, expected=False, **more):
        self.step("assessment", cause=cause, expected=expected, **more)

    def send(self, on, kind="initial", to=("Regulator",)):
        self.wait_until(max(on, self.events.day))
        self.step("report", kind=kind, sent_at=day(on), recipients=list(to))

    def withdraw(self, place=-1):
        self.step("withdrawal", report=self.case.reports[place].id, text="A mistake.")


@pytest.mark.parametrize(
    ("site", "sponsor", "related"),
    [
        ("probable", "unrelated", True),
        ("Not related.", "possible", True),
        ("NONE", "unrelated", False),
        (None, "unrelated", False),
        ("wahrscheinlich", "unrelated", True),
    ],
)
def test_a_case_is_related_if_either_says_so(site, sponsor, related):
    fold = Followed(relation=site)
    fold.assess(sponsor)
    assert (fold.case.related, fold.case.event.relation) == (related, site)
    assert fold.due == [("initial", 15)] * related


@pytest.mark.parametrize("site", [True, False])
def test_the_sponsors_expectedness_decides(site):
    fold = Followed(expected=site)
    fold.assess(expected=not site)
    assert (fold.case.is_susar, fold.case.event.expected, bool(fold.due)) == (site, site, site)


@pytest.mark.parametrize(
    ("said", "expected", "reason"),
    [
        ({"term": " RASH"}, True, "IB 1 lists Rash."),
        ({"term": "Hepatitis"}, False, "IB 1 does not list this term."),
        ({"term": "Hepatitis", "on": 31}, True, "IB 2 lists Hepatitis."),
        ({"term": "Rash", "on": 31}, False, "IB 2 lists Rash, but only up to grade 2."),
        ({"term": "Rash"} | GRAVE, False, "IB 1 lists Rash, but not as life-threatening."),
        ({"term": "Febrile neutropenia"} | GRAVE, True, "IB 1 lists Febrile neutropenia."),
        ({"term": "Febrile neutropenia", "grade": 5}, False, "IB 1 lists Febrile neutropenia, but not as fatal."),
    ],
)
def test_expectedness_is_proposed_from_the_list_in_force_at_onset_and_stops_no_clock(said, expected, reason):
    fold = Followed({"reference": REFERENCE}, **said)
    assert (fold.case.proposal.expected, fold.case.proposal.reason, len(fold.due)) == (expected, reason, 1)


def test_the_sites_expected_stops_no_clock_against_the_list_and_the_sponsor_must_say_why_it_differs():
    fold = Followed({"reference": REFERENCE}, expected=True)
    assert fold.due == [("initial", 15)]
    with pytest.raises(InvalidInput, match="IB 1 does not list this term"):
        fold.assess(expected=True)
    fold.assess(expected=True, text="Listed as liver injury.")
    assert (fold.due, fold.case.assessment.reference) == ([], "IB 1")


def test_versions_of_the_list_are_in_order_and_no_amendment_drops_one():
    with pytest.raises(InvalidInput, match="should be a date after IB 2 began"):
        load_protocol(two_arms() | {"safety": {"reference": REFERENCE[::-1]}})
    fold = Fold(two_arms() | {"safety": {"reference": REFERENCE[:1]}})
    with pytest.raises(InvalidInput, match="IB 1 still applies to earlier events"):
        fold.amend(two_arms() | {"safety": {"reference": REFERENCE[1:]}})


@pytest.mark.parametrize("view", [{"expected": True}, {"cause": "unrelated"}])
def test_a_follow_up_outdates_an_assessment_and_its_clock_runs_from_that_receipt(view):
    fold = Followed()
    fold.assess(**view)
    fold.follow_up(30, organ_class="Hepatobiliary disorders")
    assert (fold.due, fold.case.needs, len(fold.notices("serious_adverse_event"))) == ([], (), 1)
    fold.follow_up(40, outcome="fatal")
    assert (fold.due, fold.case.needs) == ([("initial", 47)], ("due", "follow_up"))
    assert "Assess it again" in fold.notices("serious_adverse_event")[-1].summary


@pytest.mark.parametrize("view", [{"expected": True}, {"cause": "unrelated"}])
def test_a_death_reported_elsewhere_outdates_an_assessment(view):
    fold = Followed()
    fold.assess(**view)
    fold.wait_until(20)
    fold.events.outcome("P1", "death", True)
    assert (fold.case.outdated, fold.due) == (True, [("initial", 27)])


@pytest.mark.parametrize(("sent", "due", "late"), [(3, 11, False), (7, 15, False), (9, 15, True)])
def test_the_complete_report_is_due_eight_days_after_the_first_and_has_its_reminders(sent, due, late):
    fold = Followed(**GRAVE)
    fold.send(sent)
    assert (fold.due, fold.case.reports[0].late) == ([("complete", due)], late)
    fold.wait_until(16)
    reminders = [it.summary for it in fold.notices("report_due") if it.summary.startswith("The complete report")]
    assert [("is due" in it, "was due" in it) for it in reminders] == [(True, False), (False, True)]
    fold.send(16, "follow_up")
    assert (fold.due, fold.case.closed, fold.case.reports[1].late) == ([], True, True)


def test_no_complete_report_is_owed_once_the_seven_days_turn_out_to_have_been_assumed():
    fold = Followed(criteria=None)
    fold.send(2)
    fold.follow_up(3, **IN_HOSPITAL)
    assert fold.due == []
    fold.follow_up(30, outcome="fatal")
    assert fold.due == [("follow_up", 37)]
    fold.send(31, "follow_up")
    assert fold.due == [("complete", 39)]


def test_a_report_stays_due_until_each_recipient_has_had_the_gravest_news():
    fold = Followed({"recipients": ["Regulator", "Ethics"]})
    fold.send(2, to=["regulator"])
    assert fold.case.deadlines[0].awaited_by == ("Ethics",)
    fold.follow_up(3, criteria=["hospitalisation", "disability"])
    fold.send(4, to=["Ethics"])
    assert (fold.due, fold.case.deadlines[0].awaited_by) == ([("initial", 15)], ("Regulator",))
    fold.send(5, "follow_up")
    assert fold.due == []


def test_significant_news_reopens_a_case_from_its_receipt_and_an_earlier_report_does_not_answer_it():
    fold = Followed(relation="possible")
    fold.send(5)
    fold.follow_up(20, relation="not related", received_at=day(18).isoformat())
    assert fold.due == []
    fold.wait_until(22)
    fold.assess("unrelated", significant=True)
    fold.send(10, "follow_up")
    assert fold.due == [("follow_up", 33)]


def test_withdrawing_a_record_brings_back_the_deadline_that_it_answered():
    fold = Followed(**GRAVE)
    fold.send(3)
    fold.send(5, "follow_up")
    with pytest.raises(Refused, match="Withdraw them first"):
        fold.withdraw(0)
    fold.withdraw()
    assert fold.due == [("complete", 11)]
    fold.wait_until(9)
    fold.withdraw()
    assert (fold.due, fold.case.needs, len(fold.case.withdrawn_reports)) == (
        [("initial", 7)],
        ("overdue", "unassessed"),
        2,
    )
    assert "has been withdrawn. A report is due by 2025-01-08" in fold.notices("report_due")[-2].summary
    fold.send(8)
    assert (fold.due, fold.case.reports[0].late) == ([("complete", 15)], True)


def test_a_report_that_never_went_earns_no_later_clock_and_no_closing():
    fold = Followed()
    fold.send(3)
    fold.follow_up(10, criteria=["hospitalisation", "disability"])
    assert fold.due == [("follow_up", 25)]
    fold.act("sponsor", "close_report", participant="P1", event="e2")
    fold.withdraw()
    assert (fold.due, fold.case.closing) == ([("initial", 15)], None)


def test_finding_a_closed_case_to_be_a_susar_reopens_it():
    fold = Followed()
    fold.act("safety_monitor", "close_report", participant="P1", event="e2")
    assert (fold.case.closing.reason, fold.case.needs) == ("as agreed", ())
    fold.assess()
    assert (fold.due, fold.case.closing) == ([("initial", 15)], None)


def test_the_monitors_related_counts_for_a_halting_rule():
    rule = {"kind": "halting", "adverse_event": {"related": True}, "at_least": 1, "notify": ["safety_monitor"]}
    fold = Followed(rules={"pause": rule}, relation="NONE")
    assert fold.decisions == []
    fold.assess("probable")
    assert [(it.fired, it.caused_by) for it in fold.decisions] == [(True, "e2")]


@pytest.mark.parametrize("seed", range(40))
def test_a_case_that_may_be_a_susar_always_has_a_deadline_a_report_or_a_reason(seed):
    fold, draw = Followed(), random.Random(seed)
    news = [GRAVE, {"relation": "none"}, {"relation": "probable"}, {"expected": True}, {"outcome": "fatal"}]
    moves = [
        lambda: fold.follow_up(fold.events.day + draw.randint(1, 9), **draw.choice(news)),
        lambda: fold.assess(draw.choice(["unrelated", "possible"]), expected=draw.random() < 0.5),
        lambda: fold.send(fold.events.day, draw.choice(["initial", "follow_up"])),
        lambda: fold.act("sponsor", "close_report", participant="P1", event="e2"),
        lambda: fold.case.reports and fold.withdraw(),
    ]
    for _ in range(10):
        with suppress(Refused, InvalidInput):
            draw.choices(moves, weights=(3, 3, 2, 1, 1))[0]()
        case = fold.case
        assert not case.is_susar or case.deadlines or case.closing or any(it.due_at for it in case.reports)
        assert not (case.outdated and case.expected)
        assert fold.trial.roster.get("P1").serious["e2"].listing == Listing(case.received_at, case.due_at, case.needs)
        assert case.related or case.event.relation != "probable"
    before = fold.case.deadlines
    with suppress(Refused):
        fold.send(fold.events.day)
        fold.withdraw()
    assert set(fold.case.deadlines) >= set(before)
