"""Simulated files in each dialect, through the mappings that docs/odm.md shows."""

import re
from dataclasses import replace

import pytest
import yaml

from support.odm import (
    OPENCLINICA,
    RAVE,
    REDCAP,
    audit,
    changes,
    element,
    event,
    form,
    group,
    item,
    items,
    odm,
    subject,
)
from support.reference import ROOT, sample
from support.trials import two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import merge, read_events, read_extract
from trialwatch.edc.mapping import Mapper
from trialwatch.edc.odm import read_odm

SOURCES = {
    name: source
    for block in re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / "odm.md").read_text(), re.DOTALL)
    for name, source in yaml.load(block, yaml.BaseLoader)["sources"].items()
}
REPEATING = element("redcap:RepeatingInstrument", redcap_UniqueEventName="day_7_arm_1", redcap_RepeatInstrument="ae")
PROJECT = element("redcap:RepeatingInstrumentsAndEvents", element("redcap:RepeatingInstruments", REPEATING))
HARMS = {"1": ("Rash", "2025-01-03", "0"), "2": ("Stroke", "2025-01-05", "1")}


def in_redcap(name, *values, status="2", key="1"):
    return form(
        f"Form.{name}", *(group("", it, key="1") for it in (*values, item(f"{name}_complete", status))), key=key
    )


def redcap_file(status="2"):
    enrolment = items(redcap_data_access_group="north", rand_date="2025-01-02", rand_arm="1")
    visit = in_redcap("visit", items(visit_date="2025-01-09")), in_redcap("outcome", items(bleed="1"), status=status)
    harms = (
        in_redcap("ae", items(ae_term=term, ae_onset=onset, ae_serious=serious), key=key, status="0")
        for key, (term, onset, serious) in HARMS.items()
    )
    events = event("Event.day_0_arm_1", in_redcap("rand", enrolment)), event("Event.day_7_arm_1", *visit, *harms)
    study = element("Study", element("GlobalVariables", PROJECT), element("MetaDataVersion"))
    return odm(subject("007", *events, redcap_RecordIdField="record_id"), dialect=REDCAP, head=study)


REDCAP_CSV = """\
record_id,redcap_event_name,redcap_repeat_instrument,redcap_repeat_instance,redcap_data_access_group,\
rand_date,rand_arm,rand_complete,visit_date,visit_complete,bleed,outcome_complete,ae_term,ae_onset,ae_serious,ae_complete
007,day_0_arm_1,,,north,2025-01-02,1,2,,,,,,,,
007,day_7_arm_1,,,north,,,,2025-01-09,2,1,2,,,,
007,day_7_arm_1,ae,1,north,,,,,,,,Rash,2025-01-03,0,0
007,day_7_arm_1,ae,2,north,,,,,,,,Stroke,2025-01-05,1,0
"""


def openclinica_file():
    visit = group("IG_VISIT", item("I_VISIT_DATE", "2025-01-09")), group("IG_RESULT", item("I_VISIT_BLEED", "1"))
    harms = (
        group("IG_AE", items("I_AE_", TERM=term, ONSET=onset, SERIOUS=serious), key=key, does="Insert")
        for key, (term, onset, serious) in HARMS.items()
    )
    events = (
        event("SE_DAY0", form("F_RAND_V1", group("IG_RAND", items("I_RAND_", DATE="2025-01-02", ARM="1")))),
        event("SE_DAY7", form("F_VISIT_V1", *visit), form("F_AE_V1", *harms)),
    )
    return odm(subject("SS_007", *events, OpenClinica_StudySubjectID="007"), dialect=OPENCLINICA, study="S_NORTH")


def in_rave(folder, page, *children, line=None, does=None):
    record = group(f"{page}_LOG_LINE" if line else page, *children, key=line, does=does)
    return subject("007", event(folder, form(page, record, key="1"), key=f"{folder}[1]"), site="North")


RAVE_ENTRIES = [
    in_rave("SCREEN", "RAND", items("RAND.", DSSTDT="02 JAN 2025", ARMCD="1")),
    in_rave("DAY7", "FU", item("FU.VISDT", "09 JAN 2025")),
    in_rave("DAY7", "FU", item("FU.BLEED", "Y")),
    *(
        in_rave("SUBJECT", "AE", items("AE.", AETERM=term, AESTDTC=onset, AESER=serious), line=key)
        for key, (term, onset, serious) in HARMS.items()
    ),
]
FILES = {"redcap": redcap_file(), "openclinica": openclinica_file(), "rave": changes(*RAVE_ENTRIES, dialect=RAVE)}


def protocol_for(name, **more):
    return two_arms() | {"sources": {name: SOURCES[name] | more}}


def events_in(content, name, **more):
    return read_events(content.encode(), load_protocol(protocol_for(name, **more))).events


@pytest.mark.parametrize("name", FILES)
def test_each_dialect_tells_the_same_story(name):
    enrolment, rash, stroke, bleed = events = events_in(FILES[name], name)
    assert [(it.participant, it.occurred_at.day) for it in events] == [("007", day) for day in (2, 3, 5, 9)]
    assert (enrolment.arm, enrolment.site.title(), bleed.value) == ("drug", "North", True)
    assert [(it.term, it.serious) for it in (rash, stroke)] == [("Rash", False), ("Stroke", True)]


def test_one_mapping_gives_the_same_events_from_redcaps_xml_and_its_csv():
    assert events_in(FILES["redcap"], "redcap") == events_in(REDCAP_CSV, "redcap")


def test_an_unfinished_redcap_form_waits_but_an_adverse_event_does_not():
    protocol = load_protocol(protocol_for("redcap", format="redcap", form_status="complete"))
    source = protocol.sources["redcap"]
    (record,) = read_odm(redcap_file(status="1").encode(), source).records
    assert [it.type for it in Mapper(source, protocol).map(record).facts] == [
        "enrolment",
        "adverse_event",
        "adverse_event",
    ]


def test_a_date_in_another_group_can_come_in_another_file():
    protocol = load_protocol(protocol_for("rave"))
    parts = ("HEAD", "VISDT", "08 JAN 2025"), ("BODY", "BLEED", "Y"), ("HEAD", "VISDT", "09 JAN 2025")
    files = [changes(subject("007", event("DAY7", form("FU", group(g, item(f"FU.{i}", v)))))) for g, i, v in parts]
    (bleed,) = merge([read_extract(it.encode(), protocol) for it in files], protocol)
    assert bleed.occurred_at.day == 9


def test_a_mapping_cannot_pass_over_the_repeats_of_an_adverse_event_form():
    line = group("AE", items("AE.", AETERM="Stroke", AESTDTC="2025-01-05", AESER="Y"))
    content = changes(RAVE_ENTRIES[0], subject("007", event("SUBJECT", form("AE", line, key="2"))))
    assert events_in(content, "rave")[1].term == "Stroke"
    named = SOURCES["rave"]["adverse_events"] | {"form": "AE"}
    assert events_in(content, "rave", adverse_events=named)[1].term == "Stroke"


def test_a_repeat_of_a_form_never_takes_another_repeats_date():
    dated = form("AE", group("AE", items("AE.", AETERM="Rash", AESTDTC="2025-01-05", AESER="N")))
    undated = form("AE", group("AE", items("AE.", AETERM="Cough", AESER="N")), key="2")
    events = events_in(changes(RAVE_ENTRIES[0], subject("007", event("SUBJECT", dated, undated))), "rave")
    onsets = {it.term: it.date_as_reported for it in events if it.type == "adverse_event"}
    assert onsets == {"Rash": "2025-01-05", "Cough": "not given"}


def test_raves_own_audit_records_enrol_the_three_subjects_that_remain():
    content = sample("edc/odm/rave-audit-transactional.xml").read_text()
    events = events_in(content, "rave", participant="SubjectName", adverse_events=None)
    assert [(it.participant, it.arm, it.site) for it in events] == [
        (name, "placebo", "MDSOL") for name in ("123 ABC", "123 xyz", "123 ZZZ")
    ]


@pytest.mark.parametrize(
    ("name", "correction", "removal"),
    [
        (
            "rave",
            in_rave("DAY7", "FU", item("FU.BLEED", "N", does="Update")),
            in_rave("SUBJECT", "AE", line="1", does="Remove"),
        ),
        (
            "openclinica",
            subject("007", event("SE_DAY7", form("F_VISIT_V1", group("IG_RESULT", item("I_VISIT_BLEED", "0"))))),
            subject("007", event("SE_DAY7", form("F_AE_V1", group("IG_AE", key="1", does="Remove")))),
        ),
    ],
    ids=["rave", "openclinica"],
)
def test_a_later_file_corrects_an_outcome_and_removes_one_line_of_a_log(name, correction, removal):
    protocol = load_protocol(protocol_for(name))
    first, later = (read_extract(it.encode(), protocol) for it in (FILES[name], changes(correction, removal)))
    enrolment, _rash, stroke, bleed = merge([first], protocol)
    assert merge([first, later], protocol) == [enrolment, stroke, replace(bleed, value=False)]


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("database_url", [None])
def test_a_snapshot_or_log_imported_twice_is_logged_once(harness, name):
    trial = harness.trial(protocol_for(name))
    assert len(logged_after(trial, FILES[name])) == len(logged_after(trial, FILES[name])) == 4


def test_an_import_logs_a_correction_and_a_retraction_with_their_reason(harness):
    trial = harness.trial(protocol_for("rave"))
    _, rash, _, bleed = sorted(logged_after(trial, FILES["rave"]), key=lambda it: it["occurred_at"])
    correction = in_rave("DAY7", "FU", item("FU.BLEED", "N", audit("doctor", "Wrong participant")))
    later = changes(correction, in_rave("SUBJECT", "AE", line="1", does="Remove"), dialect=RAVE)
    news = {it["corrects"]: it for it in logged_after(trial, later)[4:]}
    assert news.keys() == {bleed["id"], rash["id"]}
    assert (news[bleed["id"]]["value"], news[rash["id"]]["type"]) == (False, "retraction")
    assert "Wrong participant" in news[bleed["id"]]["reason"]


def logged_after(trial, content):
    trial.must(202, "POST", "imports", "data_manager", content=content.encode())
    return [entry["data"] for entry in trial.logged("event")]
