"""A source that repeats what 0.3.0 took from it changes nothing."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from support.feeding import Fed
from support.trials import two_arms
from trialwatch.edc.mapping import Mapper
from trialwatch.operations.ingest.feeds import digests, reviews
from trialwatch.operations.ingest.feeds.casebooks import digest_of
from trialwatch.protocol.events import AdverseEvent, Enrolment, Outcome, as_json

HARMS = {"id": ["n"], "term": "term", "occurred_at": "onset", "serious": ["sae", "death", "life", "hosp"]}
SOURCE = {"format": "table", "mass_change": 2, "adverse_events": HARMS}
HEADER = "participant,arm,enrolled_at,bleed,bleed_at,n,term,onset,sae,death,life,hosp\n"


def table(bleed="0,2025-01-20", criteria="no,no,yes", size=1):
    return HEADER + "".join(f"P{it},drug,2025-01-01,{bleed},1,Fall,2025-01-05,yes,{criteria}\n" for it in range(size))


def reading(patch, change):
    read = Mapper.map

    def changed(*arguments, **options):
        mapped = read(*arguments, **options)
        return replace(mapped, facts=list(map(change, mapped.facts)))

    patch.setattr(Mapper, "map", changed)


def without_new_fields(fact):
    return replace(fact, date_as_reported=None, **({"criteria": None} if isinstance(fact, AdverseEvent) else {}))


@pytest.fixture
def fed(harness):
    return Fed(harness, edc=SOURCE)


def upload_as_0_3_0(fed, *texts, then=lambda: None):
    with pytest.MonkeyPatch.context() as patch:
        reading(patch, without_new_fields)
        patch.setattr(reviews, "digest_of_fact", lambda fact: digest_of(as_json(fact)))
        patch.setattr(digests, "digest_of_fact", lambda fact: digest_of(as_json(fact)))
        for text in texts:
            fed.upload(text)
        then()
    fed.news()


def retract_by_hand(fed, *names):
    content = {"type": "retraction", "participant": "P0", "occurred_at": "2025-02-01", "reason": "A test patient."}
    fed.api.post([content | {"id": f"gone {name}", "corrects": f"P0/{name}"} for name in names], "data_manager")
    fed.news()


@pytest.mark.parametrize("source", ["edc", "other"])
def test_what_a_person_retracted_stays_retracted(harness, source):
    fed = Fed(harness, edc=SOURCE, other=SOURCE)
    upload_as_0_3_0(fed, then=lambda: fed.upload(table(), source="edc"))
    retract_by_hand(fed, "enrolment", "outcome/bleed", "adverse_event/1")
    fed.upload(table(), source=source)
    assert fed.news() == {}


@pytest.mark.slow
def test_a_mass_change_that_was_declined_does_not_return(fed):
    changed = table("1,2025-01-20", size=3)
    upload_as_0_3_0(fed, table(size=3), changed, then=lambda: fed.answer("decline"))
    counts = fed.upload(changed)["counts"]
    assert (counts["received"], counts["unchanged"], fed.news()) == (9, 9, {})


@pytest.mark.parametrize(
    ("before", "after"), [("yes,no,no", "yes,no,no"), ("no,yes,no", "no,yes,no"), (",,", "no,no,yes")]
)
def test_a_missed_death_or_threat_and_criteria_that_are_only_now_given_go_in(fed, before, after):
    upload_as_0_3_0(fed, table(criteria=before))
    fed.upload(table(criteria=after))
    assert list(fed.news()) == ["P0/adverse_event/1~2"]


def test_an_undated_outcome_that_is_now_dated_a_little_later_is_unchanged(harness, monkeypatch):
    def at_hours_after(fact):
        return replace(fact, occurred_at=datetime(2025, 1, 29, tzinfo=UTC)) if isinstance(fact, Outcome) else fact

    protocol = two_arms()
    bleed = protocol["endpoints"]["bleed"] | {"window": "28d"}
    fed = Fed(harness, protocol | {"endpoints": protocol["endpoints"] | {"bleed": bleed}}, edc=SOURCE)
    with monkeypatch.context() as patch:
        reading(patch, at_hours_after)
        upload_as_0_3_0(fed, table("0,"))
    reading(monkeypatch, lambda it: moved(at_hours_after(it), Outcome))
    fed.upload(table("0,"))
    assert fed.news() == {}


def moved(fact, kind):
    return replace(fact, occurred_at=fact.occurred_at + timedelta(hours=23)) if isinstance(fact, kind) else fact


@pytest.mark.slow
def test_a_fact_that_is_now_read_otherwise_is_corrected_unless_a_person_has_dealt_with_it(fed, monkeypatch):
    upload_as_0_3_0(fed, table(size=2))
    retract_by_hand(fed, "enrolment")
    reading(monkeypatch, lambda it: moved(it, Enrolment))
    fed.upload(table(size=2))
    assert list(fed.news()) == ["P1/enrolment~2"]
