"""What a draft makes of censoring flags, times, codes for missing values and JSON. All data are simulated."""

import io
import json

import pytest
import yaml
from openpyxl import Workbook

from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.drafting import draft_source
from trialwatch.edc.files import read_events
from trialwatch.protocol.problems import InvalidInput

TIMED, BINARY = {"type": "time_to_event", "better": "longer"}, {"type": "binary"}
NUMBER = {"type": "number", "better": "lower"}


def drafted(content, **endpoints):
    """The draft, and what reads the file's outcomes by it."""
    content = content.encode() if isinstance(content, str) else content
    text = yaml.safe_dump({"id": "case", "title": "Case", "arms": ["a", "b"], "endpoints": endpoints, "rules": {}})
    draft = draft_source(content, load_protocol(text)).text
    protocol = load_protocol(text + draft)
    return draft, lambda: [it for it in read_events(content, protocol).events if it.type == "outcome"]


def outcomes(content, **endpoints):
    return sorted((it.participant, it.value, str(it.occurred_at.date())) for it in drafted(content, **endpoints)[1]())


def table(columns, first, second):
    return f"subject,arm,rand_date,{columns}\n1,a,2026-01-05,{first}\n2,b,2026-01-05,{second}\n"


ONE_DEATH = [("1", True, "2026-02-01"), ("2", False, "2026-06-01")]


@pytest.mark.parametrize(
    ("columns", "died", "lived"),
    [
        ("death_cnsr,death_date", "0,2026-02-01", "1,2026-06-01"),
        ("death_cnsr,death_date", "0,2026-02-01", "2,2026-06-01"),
        ("death_status,death_days", "1,27", "0,147"),
        ("status,days", "Dead,27", "Alive,147"),
        ("status,fu_time_days", "Event,27", "Censored,147"),
        ("died,death_date,last_seen", "1,2026-02-01,2026-01-20", "0,,2026-06-01"),
        ("death_date,last_contact", "2026-02-01,2026-01-20", ",2026-06-01"),
        ("PARAMCD,AVAL,CNSR", "OS,28,0", "OS,148,1"),
        ("PARAMCD,ADT,AVAL,CNSR", "OS,2026-02-01,28,0", "OS,2026-06-01,148,1"),
    ],
)
def test_a_time_to_event_is_drafted_the_right_way_round_from_any_usual_columns(columns, died, lived):
    content = table(columns, died, lived)
    assert outcomes(content, death=TIMED) == ONE_DEATH
    assert "GUESS" in drafted(content, death=TIMED)[0].partition("endpoints:")[2]


@pytest.mark.parametrize(
    ("column", "codes", "endpoint"),
    [
        ("death_censored", "01", {"death": TIMED}),
        ("deathcnsr", "01", {"death": TIMED}),
        ("death_surv", "01", {"death": TIMED}),
        ("censored", "01", {"death": TIMED}),
        ("cens", "10", {"death": TIMED}),
        ("alive", "NY", {"death": TIMED}),
        ("os_alive", "01", {"os": TIMED}),
        ("event_free", "01", {"efs": TIMED}),
        ("death_status", "21", {"death": TIMED}),
        ("death", "12", {"death": TIMED}),
        ("dlt", "12", {"dlt": BINARY}),
        ("death_cnsr", "01", {"death": BINARY}),
        ("nobleeding", "01", {"bleeding": BINARY}),
        ("unresponsive", "01", {"responsive": BINARY}),
        ("bleeding_absent", "01", {"bleeding": BINARY}),
    ],
)
def test_a_column_that_could_run_either_way_is_left_to_do_and_not_read(column, codes, endpoint):
    (name,) = endpoint
    draft, read = drafted(table(f"{column},{name}_date", *(f"{it},2026-02-01" for it in codes)), **endpoint)
    assert draft.count("VALUE  # TO DO") == 2
    with pytest.raises(InvalidInput, match="is not a code of this column"):
        read()


@pytest.mark.parametrize(
    ("name", "label", "choices", "codes"),
    [
        ("dlt", "Free of DLT?", "1, Yes | 0, No", {}),
        ("no_dlt", "DLT", "1, Yes | 0, No", {}),
        ("dlt", "DLT? yes/no", "1, Yes | 0, No", None),
        ("dlt", "DLT, 0 = no, 1 = yes", "1, Yes | 0, No", None),
        ("death", "Died", "1, Yes, died | 2, No, alive", {"1": True, "2": False}),
        ("death", "Status", "1, Not alive | 0, Alive", {"1": True, "0": False}),
    ],
)
def test_a_label_can_turn_a_question_round(name, label, choices, codes):
    fields = [("id", "text", "Id", ""), (name, "radio", label, choices)]
    keys = ("field_name", "field_type", "field_label", "select_choices_or_calculations")
    content = json.dumps([dict(zip(keys, it, strict=True), form_name="visit") for it in fields])
    key = name.removeprefix("no_")
    mapped = yaml.safe_load(drafted(content, **{key: BINARY})[0])["sources"]["redcap"]["endpoints"][key]
    assert (None if isinstance(mapped, str) else {str(code): it for code, it in mapped["codes"].items()}) == codes


def test_a_time_with_no_unit_is_left_to_do():
    draft, read = drafted(table("time,status", "27,1", "147,0"), death=TIMED)
    assert "# unit: UNIT  # TO DO" in draft
    with pytest.raises(InvalidInput, match="has no unit"):
        read()


def test_each_adam_parameter_goes_to_its_own_endpoint():
    rows = ["1,a,a,PFS,2026-01-20,0", "1,a,a,OS,2026-02-01,0", "2,b,a,PFS,2026-03-01,0", "2,b,a,OS,2026-06-01,1"]
    content = "STARTDT,USUBJID,TRT01P,TRT01A,PARAMCD,ADT,CNSR\n" + "".join(f"2026-01-05,{it}\n" for it in rows)
    draft, read = drafted(content, death=TIMED, pfs=TIMED, relapse=TIMED)
    found = {(it.participant, it.endpoint): it.value for it in read()}
    assert found == {("1", "pfs"): True, ("1", "death"): True, ("2", "pfs"): True, ("2", "death"): False}
    assert "column: TRT01P" in draft or "arm: TRT01P" in draft
    assert "TO DO: choose from PFS, OS" in draft


def test_codes_for_missing_values_are_proposed():
    cells = ["6;1;26-01-2026", "-99;-98;01-01-2999", "4;0;27-01-2026", "-96;0;27-01-2026"]
    content = "participant;arm;enrolled_at;pain;dlt;pain_date\n"
    content += "".join(f"{n};a;25-01-2026;{it}\n" for n, it in enumerate(cells))
    draft, read = drafted(content, pain=NUMBER, dlt=BINARY)
    assert 'missing: ["-99", "-96"]  # GUESS' in draft
    assert 'missing: ["01-01-2999"]  # GUESS' in draft
    assert [it.value for it in read() if it.endpoint == "pain"] == [6, 4]
    assert [it.value for it in read() if it.endpoint == "dlt"] == [True, False, False]


def test_a_code_is_found_below_many_values_and_a_real_99_is_kept():
    rows = "".join(f"{n},a,{n / 4}\n" for n in range(1200))
    assert 'missing: ["-999"]' in drafted(f"participant,arm,pain\n{rows}X,a,-999\nY,a,99\n", pain=NUMBER)[0]


RECORDS = [
    {"record_id": "1", "arm": "a", "enrolled_at": "2026-01-05", "dlt": "1", "form_complete": "2"},
    {"record_id": "2", "arm": "b", "enrolled_at": "2026-01-05", "dlt": "0", "form_complete": "2"},
]
NESTED = [{"patient": {"id": n}, "arm": "a", "rand_date": "2026-01-05", "visit": {"dlt": n == 1}} for n in (1, 2)]


def workbook(rows):
    book = Workbook()
    for row in (list(rows[0]), *(list(it.values()) for it in rows)):
        book.active.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(RECORDS),
        json.dumps(RECORDS, indent=1).encode("utf-16"),
        "# exported on 1 May\n" + json.dumps(RECORDS),
        workbook(RECORDS),
        json.dumps(NESTED),
        "\n".join(map(json.dumps, NESTED)),
        json.dumps({"sent": "today", "data": {"rows": NESTED}}),
        "participant,arm,enrolled_at,form_name,type,dlt\n1,a,2026-01-05,x,y,1\n2,a,2026-01-05,x,y,0\n",
    ],
    ids=range(8),
)
def test_whatever_replay_reads_can_be_drafted_from(content):
    assert [it[:2] for it in outcomes(content, dlt=BINARY)] == [("1", True), ("2", False)]


def test_events_need_no_draft():
    event = {"id": "e1", "type": "enrolment", "participant": "1", "occurred_at": "2026-01-05T09:00:00Z", "arm": "a"}
    with pytest.raises(InvalidInput, match="need no mapping"):
        drafted(json.dumps(event), dlt=BINARY)


def test_day_numbers_are_left_to_do():
    draft, _ = drafted("participant,arm,rand_date,dlt\n1,a,24111,1\n", dlt=BINARY)
    assert "# dates: PROGRAM  # TO DO" in draft


def harms_from(*fields):
    usual = [("id", "text", "Id", ""), ("ae_term", "text", "Event", ""), ("ae_ser", "yesno", "Serious?", "")]
    keys = ("field_name", "field_type", "field_label", "select_choices_or_calculations")
    rows = [dict(zip(keys, it, strict=True), form_name="ae") for it in (*usual, ("ae_onset", "text", "", ""), *fields)]
    return yaml.safe_load(drafted(json.dumps(rows), dlt=BINARY)[0])["sources"]["redcap"]["adverse_events"]


def test_criteria_of_seriousness_are_drafted_from_boxes_questions_or_a_list():
    choices = "1, Death | 2, Life-threatening | 3, Hospitalization"
    boxes = harms_from(("why", "checkbox", "Criteria (death or other)", choices))
    assert boxes["criteria"] == {"death": "why___1", "life_threatening": "why___2", "hospitalisation": "why___3"}
    asked = harms_from(("q1", "radio", "Was it life-threatening?", "1, No | 2, Yes"))
    assert asked["criteria"] == {"life_threatening": {"column": "q1", "codes": {1: False, 2: True}}}
    listed = harms_from(("why", "radio", "Which criterion?", choices))
    assert listed["criteria_met"] == {
        "column": "why",
        "codes": {1: "death", 2: "life_threatening", 3: "hospitalisation"},
    }
