"""Simulated exports in which an EDC marks data as removed, and still gives their values."""

import pytest

from support.feeding import Fed
from support.odm import OPENCLINICA, RAVE, changes, event, form, group, item, items, odm, subject
from support.trials import two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import merge, read_events, read_extract

TRIAL = two_arms({"bleed": {"type": "binary"}})
SOURCE = {"format": "odm", "adverse_events": {"term": "term", "occurred_at": "onset", "serious": "serious"}}
RASH, SEPSIS = "1/adverse_event/V/AE/G[1]", "1/adverse_event/V/AE/G[2]"
ALL = {"1/enrolment", "1/outcome/bleed", RASH, SEPSIS}
LEFT = {
    "item": ALL - {"1/outcome/bleed"},
    "row": ALL - {SEPSIS},
    "form": ALL - {RASH, SEPSIS},
    "event": {"1/enrolment"},
    "subject": set(),
}
REMOVED = {"OpenClinica_Removed": "Yes"}


def casebook(key="SS_1", **marks):
    at = {part: marks.get(part, {}) for part in LEFT}
    harms = (
        group("G", items(term="rash", onset="2026-01-11", serious="0"), key="1", does="Insert"),
        group("G", items(term="sepsis", onset="2026-01-12", serious="1"), key="2", does="Insert", **at["row"]),
    )
    entry = event("E", form("R", group("R", items(number="1", arm="drug", enrolled_at="2026-01-05"))))
    visit = form("F", group("F", item("bleed", "1", **at["item"]))), form("AE", *harms, **at["form"])
    return subject(key, entry, event("V", *visit, **at["event"]), OpenClinica_StudySubjectID="1", **at["subject"])


def export(*subjects, write=odm):
    return write(*subjects, dialect=f"{OPENCLINICA} {RAVE}")


def known_after(*exports, **source):
    protocol = load_protocol(TRIAL | {"sources": {"edc": SOURCE | source}})
    facts = merge([read_extract(it.encode(), protocol) for it in exports], protocol)
    return {it.id.removesuffix("/V") for it in facts}


@pytest.mark.parametrize("write", [odm, changes])
@pytest.mark.parametrize("part", LEFT)
def test_what_is_marked_is_left_out_takes_back_what_was_known_and_can_be_restored(part, write):
    live, marked = export(casebook(), write=write), export(casebook(**{part: REMOVED}), write=write)
    assert known_after(marked) == known_after(live, marked) == LEFT[part]
    assert known_after(live, marked, live) == ALL


@pytest.mark.parametrize(
    ("part", "mark", "is_gone"),
    [
        ("subject", {"OpenClinica_Status": "removed"}, True),
        ("event", {"OpenClinica_Status": "auto-removed"}, True),
        ("form", {"OpenClinica_Status": "invalid"}, True),
        ("form", {"OpenClinica_Archived": "Yes"}, True),
        ("subject", {"mdsol_Deleted": "Yes"}, True),
        ("subject", {"mdsol_SubjectActive": "No"}, True),
        ("row", {"OpenClinica_Removed": "No"}, False),
        ("event", {"OpenClinica_Status": "stopped"}, False),
        ("form", {"OpenClinica_Status": "locked", "OpenClinica_Archived": "No"}, False),
        ("subject", {"mdsol_Status": "Removed"}, False),  # a study's own word for having left it
    ],
)
def test_each_dialects_marks_are_known(part, mark, is_gone):
    assert known_after(export(casebook(**{part: mark}))) == (LEFT[part] if is_gone else ALL)


@pytest.mark.parametrize("source", [{}, {"participant": "number"}])
def test_a_subject_entered_again_takes_the_place_of_the_removed_one(source):
    removed, again = casebook(subject=REMOVED), casebook("SS_1_B")
    assert known_after(export(removed, again), **source) == known_after(export(again, removed), **source) == ALL
    assert known_after(export(casebook()), export(removed), **source) == set()


def test_what_was_left_out_is_counted_in_a_note():
    protocol = load_protocol(TRIAL | {"sources": {"edc": SOURCE}})
    notes = read_events(export(casebook(form=REMOVED, row=REMOVED, item=REMOVED)).encode(), protocol).notes
    assert "Marked as removed in the file, and so left out: forms 1, items 1." in notes


@pytest.mark.slow
@pytest.mark.parametrize("part", ["row", "subject"])
def test_a_running_trial_retracts_what_is_removed_and_takes_it_back_when_restored(harness, part):
    fed = Fed(harness, TRIAL, edc=SOURCE)
    other = subject("2", event("E", form("R", group("R", items(arm="drug", enrolled_at="2026-01-05")))))
    fed.upload(export(other))  # or the removal would empty the trial, and wait as a mass change
    fed.news()
    fed.upload(export(casebook()))
    gone = {it for it in fed.news() if it.removesuffix("/V") not in LEFT[part]}
    assert SEPSIS in gone
    fed.upload(export(casebook(**{part: REMOVED})))
    assert fed.news() == {f"{it}~2": "retraction" for it in gone}
    fed.upload(export(casebook()))
    assert fed.news().keys() == {f"{it}~3" for it in gone}
