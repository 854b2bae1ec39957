"""SDTM as events, through the default mapping."""

import random
import re
from collections import Counter
from datetime import UTC, datetime

import pytest

from support.fold import Fold
from support.reference import ROOT, sample
from support.sdtm import FORMATS, as_csv, as_xpt, domain
from support.trials import dose_finding, two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.delimited import read_sheet
from trialwatch.edc.files import merge, read_events, read_extract
from trialwatch.edc.sdtm import read_sdtm, with_defaults
from trialwatch.protocol.documents import parse_document
from trialwatch.protocol.events import as_json
from trialwatch.protocol.problems import InvalidInput
from trialwatch.protocol.sources import Source

DM = domain(
    "DM",
    "USUBJID SITEID AGE ARM ACTARM ARMNRS RFICDTC RFSTDTC RFXSTDTC",
    ("001", "01", 81, "Drug", "Drug", "", "2025-01-01", "2025-01-02", "2025-01-03"),
    ("002", "01", 70, "Drug", "Placebo", "", "2025-01-01", "2025-01-04", "2025-01-04"),
    ("003", "02", 60, "Placebo", "", "ASSIGNED, NOT TREATED", "2025-01-05", "", ""),
    ("004", "02", 50, "Screen Failure", "Screen Failure", "", "2025-01-06", "", ""),
    ("005", "02", 50, "", "", "NOT ASSIGNED", "2025-01-07", "", ""),
    ("006", "02", 50, "", "", "", "2025-01-08", "", ""),
)
AE = "USUBJID AETERM AESTDTC AEDTC AESER AESHOSP AESEV AETOXGR AEOUT"
RASH = ("001", "Rash", "2025-02-01", "2025-02-02", "N", "N", "MILD", "", "")


def protocol_with(base=None, **source):
    return load_protocol((base or two_arms()) | {"sources": {"sponsor": {"format": "sdtm"} | source}})


def events_of(rows, kind=None, protocol=None):
    events = read_events(as_xpt(rows), protocol or protocol_with()).events
    return [event for event in events if kind in (None, event.type)]


def on(*day):
    return datetime(*day, tzinfo=UTC)


@pytest.mark.parametrize("form", FORMATS)
def test_demographics_give_enrolments_treatments_and_screen_failures(form):
    file = read_events(FORMATS[form](DM), protocol_with())
    assert [(it.id, it.occurred_at.day, getattr(it, "arm", getattr(it, "result", None))) for it in file.events] == [
        ("001/enrolment", 2, "drug"),
        ("001/treatment", 3, "drug"),
        ("002/enrolment", 4, "drug"),
        ("002/treatment", 4, "placebo"),
        ("003/enrolment", 5, "placebo"),
        ("003/treatment", 5, None),
        ("004/screening", 6, "ineligible"),
        ("005/screening", 7, "not_randomised"),
    ]
    assert (file.events[0].site, file.events[0].baseline) == ("01", {"age": 81})
    assert ["dated by RFICDTC" in file.notes[0], "still in screening" in file.notes[1]] == [True, True]


def test_an_arm_without_a_code_is_refused_by_row_and_column():
    with pytest.raises(InvalidInput, match="line 1: column ARM: 'Drug 5 mg'"):
        events_of([DM[0] | {"ARM": "Drug 5 mg"}])


def test_a_default_can_be_turned_off_and_defaults_are_added_only_once():
    protocol = protocol_with(treatment=None, screening=None)
    assert {it.type for it in events_of(DM, protocol=protocol)} == {"enrolment"}
    once = with_defaults(Source(format="sdtm"), protocol)
    assert with_defaults(once, protocol) == once


def test_the_first_dose_can_say_what_was_received():
    codes = {"0": 1, "10": 2, "20": 3}
    protocol = protocol_with(dose_finding(), treatment={"form": "EX", "dose": {"column": "EXDOSE", "codes": codes}})
    doses = ("001", "X", 20, "2025-02-01", "Y"), ("001", "X", 0, "2025-01-02", "Y"), ("001", "X", 10, "2025-01-01", "N")
    events = events_of(domain("EX", "USUBJID EXTRT EXDOSE EXSTDTC EXOCCUR", *doses), protocol=protocol)
    (treatment,) = (it for it in events if it.type == "treatment")
    assert (treatment.dose, treatment.occurred_at) == (1, on(2025, 1, 2))


@pytest.mark.parametrize(
    ("changes", "serious", "grade"),
    [
        ({}, False, 1),
        ({"AESER": "Y", "AESEV": "SEVERE"}, True, 3),
        ({"AESHOSP": "Y"}, True, 1),
        ({"AESMIE": "Y", "AESER": ""}, True, 1),
        ({"AESCAN": "Y"}, False, 1),
        ({"AEOUT": "FATAL"}, True, 5),
        ({"AETOXGR": "4"}, False, 4),
        ({"AETOXGR": "Grade 5"}, True, 5),
        ({"AESEV": ""}, False, None),
    ],
)
def test_any_criterion_makes_an_event_serious_and_death_is_grade_five(changes, serious, grade):
    (event,) = events_of([domain("AE", AE, RASH)[0] | changes])
    assert (event.term, event.serious, event.grade) == ("Rash", serious, grade)


@pytest.mark.parametrize("changes", [{"AESER": ""}, {"AESHOSP": "perhaps"}, {"AESEV": "AWFUL"}, {"AESTDTC": "--02-01"}])
def test_an_unclear_adverse_event_is_refused_and_never_guessed(changes):
    with pytest.raises(InvalidInput, match="line 1"):
        events_of([domain("AE", AE, RASH)[0] | changes])


def test_an_adverse_event_keeps_its_id_as_it_is_coded_worsens_and_is_reported_again():
    (first,) = events_of(rows := domain("AE", AE, RASH))
    again = rows[0] | {"AEDECOD": "Erythema", "AEDTC": "2025-03-01"}
    later = events_of([again, rows[0] | {"AEDECOD": "Erythema", "AESEV": "SEVERE", "AESEQ": 9}])
    assert {it.id: it.grade for it in later} == {first.id: 3, f"{first.id}-2": 1}
    assert "rash" not in first.id.lower()


def test_a_partial_date_is_its_earliest_moment_and_says_so():
    (event,) = events_of(rows := [domain("AE", AE, RASH)[0] | {"AESTDTC": "2025-02"}])
    assert (event.occurred_at, event.date_as_reported) == (on(2025, 2, 1), "2025-02")
    with pytest.raises(InvalidInput, match="only part of a date"):
        events_of(rows, protocol=protocol_with(partial_dates="refuse"))


@pytest.mark.parametrize(
    ("history", "withdrew"),
    [
        ([("COMPLETED", "", 9)], []),
        ([("DEATH", "STUDY TREATMENT", 3), ("DEATH", "STUDY PARTICIPATION", 3)], []),
        ([("ADVERSE EVENT", "STUDY TREATMENT", 3)], []),
        ([("ADVERSE EVENT", "STUDY TREATMENT", 3), ("ADVERSE EVENT", "STUDY PARTICIPATION", 5)], [5]),
        ([("ADVERSE EVENT", "", 3), ("COMPLETED", "", 9)], []),
        ([("ADVERSE EVENT", "", 3), ("DEATH", "", 3)], []),
        ([("LOST TO FOLLOW-UP", "", 7), ("WITHDRAWAL BY SUBJECT", "", 4), ("DEATH", "", 9)], [4]),
        ([("SCREEN FAILURE", "", 1)], []),
    ],
)
def test_only_leaving_the_study_is_a_withdrawal_and_there_is_one(history, withdrew):
    ends = (("001", "DISPOSITION EVENT", how, part, f"2025-03-0{day}") for how, part, day in history)
    milestone = ("001", "PROTOCOL MILESTONE", "RANDOMIZED", "", "2025-01-01")
    rows = domain("DS", "USUBJID DSCAT DSDECOD DSSCAT DSSTDTC", milestone, *ends)
    assert [it.occurred_at.day for it in events_of(rows, "withdrawal")] == withdrew


def test_concentrations_become_samples_and_a_result_below_the_limit_has_no_value():
    results = [("<BLQ", 0, "-PT30M"), ("<0.5", 0.25, "PT1H30M"), ("1.25", 1.25, "P1D"), ("", None, "P2D")]
    rows = (("001", "X", "PLASMA", f"2025-01-0{day}T08:00", "ng/mL", 0.5, *it) for day, it in enumerate(results, 1))
    found = events_of(domain("PC", "USUBJID PCTESTCD PCSPEC PCDTC PCSTRESU PCLLOQ PCSTRESC PCSTRESN PCELTM", *rows))
    assert [(it.value, it.below_limit, it.nominal_hours) for it in found] == [
        (None, True, -0.5),
        (None, True, 1.5),
        (1.25, False, 24),
    ]
    assert {(it.analyte, it.specimen, it.unit, it.lower_limit) for it in found} == {("X", "PLASMA", "ng/mL", 0.5)}


def test_without_pclloq_the_limit_is_read_from_the_result_in_its_own_unit():
    results = [("<0.5", "<500"), ("", "<500"), ("BLQ", "<500")]
    rows = (("001", "X", f"2025-01-0{day}T08:00", "ug/mL", "ng/mL", *it) for day, it in enumerate(results, 1))
    found = events_of(domain("PC", "USUBJID PCTESTCD PCDTC PCSTRESU PCORRESU PCSTRESC PCORRES", *rows))
    assert [(it.lower_limit, it.unit) for it in found] == [(0.5, "ug/mL"), (500, "ng/mL"), (None, "ug/mL")]


def test_another_domain_can_give_an_outcome_with_its_own_date():
    chosen = {"form": "QS", "event": "WEEK 24", "where": {"QSTESTCD": "TOTAL"}, "column": "QSSTRESN"}
    protocol = protocol_with(two_arms({"score": {"type": "number"}}), endpoints={"score": chosen})
    answers = [("WEEK 8", "TOTAL", 9, "2025-03-01"), ("WEEK 24", "ITEM", 3, "2025-07-01")]
    answers += [("WEEK 24", "TOTAL", 0, "2025-07-01")]
    rows = domain("QS", "USUBJID VISIT QSTESTCD QSSTRESN QSDTC", *(("001", *it) for it in answers))
    assert [(it.value, it.occurred_at) for it in events_of(rows, protocol=protocol)] == [(0, on(2025, 7, 1))]


def test_a_later_transfer_replaces_its_domain_for_those_in_it_and_nothing_else():
    protocol, fall, other = protocol_with(), ("001", "Fall", *RASH[2:]), ("002", *RASH[1:])
    files = DM, domain("AE", AE, RASH, fall, other), domain("AE", AE, fall)
    events = merge([read_extract(as_xpt(rows), protocol) for rows in files], protocol)
    assert {(it.participant, it.term) for it in events if it.type == "adverse_event"} == {
        ("001", "Fall"),
        ("002", "Rash"),
    }
    assert sum(it.type == "enrolment" for it in events) == 3


def test_enrolment_can_be_dated_by_a_later_file_of_dispositions():
    protocol = protocol_with(enrolled_at={"form": "DS", "where": {"DSDECOD": "RANDOMIZED"}, "column": "DSSTDTC"})
    milestone = domain("DS", "USUBJID DSCAT DSDECOD DSSTDTC", ("001", "PROTOCOL MILESTONE", "RANDOMIZED", "2025-01-01"))
    events = merge([read_extract(as_xpt(rows), protocol) for rows in (DM[:1], milestone)], protocol)
    assert (events[0].id, events[0].occurred_at) == ("001/enrolment", on(2025, 1, 1))


def test_a_complete_domain_says_nothing_of_the_others():
    protocol = protocol_with()
    files = DM, domain("AE", AE, RASH, ("002", *RASH[1:])), domain("AE", AE, RASH)
    events = merge([read_extract(as_xpt(rows), protocol, complete=True) for rows in files], protocol)
    assert Counter(it.type for it in events) == {"enrolment": 3, "treatment": 3, "screening": 2, "adverse_event": 1}


def documented():
    return parse_document(re.search(r"```yaml\n(.*?)```", (ROOT / "docs/sdtm.md").read_text(), re.DOTALL)[1]).content


def published(protocol, *names):
    return merge([read_extract(sample(f"edc/sdtm/{name}").read_bytes(), protocol) for name in names], protocol)


@pytest.mark.slow
def test_the_pilot_gives_its_published_counts_under_the_manuals_protocol():
    events = published(load_protocol(documented()), *(f"pilot/{name}.xpt" for name in ("dm", "ae", "ds", "ex")))
    # Of 306 dispositions, 110 completed, 3 died and 52 failed screening.
    counts = {"enrolment": 254, "treatment": 254, "screening": 52, "adverse_event": 1191, "withdrawal": 141}
    assert Counter(it.type for it in events) == counts | {"dosing": 591}  # one for each row of EX
    for kind, sizes in (("enrolment", [86, 84, 84]), ("treatment", [86, 96, 72])):
        assert [sum(it.type == kind and it.arm == arm for it in events) for arm in ("placebo", "low", "high")] == sizes
    harms = [it for it in events if it.type == "adverse_event"]
    # 3 say so, 32 have a flag for death, threat to life or hospital, and one more is disabling.
    assert sum(it.serious for it in harms) == 36
    assert [(it.serious, it.grade) for it in harms if it.outcome == "FATAL"] == [(True, 5)] * 3
    assert Counter(len(it.date_as_reported) for it in harms if it.date_as_reported) == {10: 1165, 7: 15, 4: 11}
    assert not [it for it in harms if it.resolved_at and it.resolved_at < it.occurred_at]
    fold = Fold(documented())
    fold.events += map(as_json, events)
    state = fold.trial.state
    assert (state.enrolled, state.queries["crossover"]) == (254, 12)


def test_the_pilots_adverse_events_are_the_same_when_shuffled_renumbered_and_sent_as_csv():
    content, protocol = sample("edc/sdtm/pilot/ae.xpt").read_bytes(), protocol_with()
    rows = [row.cells for record in read_sdtm(content, Source()).records for row in record.rows]
    random.Random(1).shuffle(rows)
    own = [{name: cell for name, cell in row.items() if len(name) <= 8} | {"AESEQ": n} for n, row in enumerate(rows)]
    assert set(read_events(as_csv(own), protocol).events) == set(read_events(content, protocol).events)


@pytest.mark.parametrize("dm", ["dm.xpt", "dm.json", "dm.ndjson", "dm.dsjc"])
def test_the_submission_example_gives_its_published_counts(dm):
    arm = {"column": "ARMCD", "codes": {"PLACEBO": "placebo", "ZAN_LOW": "drug", "ZAN_HIGH": "drug"}}
    kind = "xpt" if dm.endswith("xpt") else "json"
    events = published(protocol_with(arm=arm), *(f"dataset-json/{it}" for it in (dm, f"ae.{kind}", f"ds.{kind}")))
    # Of 18, 3 completed, 3 died and 1 failed screening.
    counts = {"enrolment": 17, "treatment": 17, "screening": 1, "adverse_event": 74, "withdrawal": 11}
    assert Counter(it.type for it in events) == counts
    assert Counter(it.grade == 5 for it in events if it.type == "adverse_event" and it.serious) == {True: 3, False: 1}


def test_the_concentrations_give_their_published_counts():
    samples = read_events(sample("edc/sdtm/csv/pc.csv").read_bytes(), protocol_with()).events
    assert Counter(it.specimen for it in samples) == {"PLASMA": 42, "URINE": 12}
    assert Counter((it.below_limit, it.value is None) for it in samples) == {(True, True): 26, (False, False): 28}
    assert min(it.nominal_hours for it in samples) == -0.5


@pytest.mark.parametrize(
    ("name", "shape"), [("theoph", (132, 5)), ("theoph-nca-linear", (12, 13)), ("theoph-nca-log", (12, 13))]
)
def test_the_theophylline_tables_have_their_published_shape(name, shape):
    sheet = read_sheet(sample(f"edc/pk/{name}.csv").read_text(), ["Subject"])
    assert (len(sheet.rows), len(sheet.header.cells)) == shape
    assert set(Counter(row.cells[0] for row in sheet.rows).values()) == {shape[0] // 12}
