"""The mapper, on simulated records such as any reader gives."""

import random
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from support.trials import dose_finding, two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.mapping import Mapper, mapped_columns, settle
from trialwatch.edc.records import Extract, Place, Record, Row
from trialwatch.protocol.events import as_json, parse_event
from trialwatch.protocol.problems import InvalidInput

TRIAL = two_arms({"bleed": {"type": "binary", "window": "10d"}, "score": {"type": "number"}})
HARMS = {"term": "term", "occurred_at": "onset", "serious": ["ser", "died"], "grade": "grade", "resolved_at": "end"}
SAMPLES = {"occurred_at": "drawn", "analyte": "test", "value": "conc", "unit": "unit"}


def row(event="", form="", instance="", **cells):
    return Row(Place(event, form, instance), cells)


ENROLLED = row("day_0", "entry", arm="drug", enrolled_at="2025-01-02")


def source_and_protocol(trial=TRIAL, **mapping):
    protocol = load_protocol(trial | {"sources": {"edc": {"format": "odm"} | mapping}})
    return protocol.sources["edc"], protocol


def mapped(*rows, site_of_record=None, **mapping):
    return Mapper(*source_and_protocol(**mapping)).map(Record("007", list(rows), site=site_of_record))


def facts(*rows, **mapping):
    result = mapped(*rows, **mapping)
    assert result.problems == []
    return {event.id.removeprefix("007/"): event for event in result.facts}


def at(*parts):
    return datetime(*parts, tzinfo=UTC)


def harm(instance="1", **cells):
    return row("", "ae", instance, **{"term": "Stroke", "onset": "2025-02-01", "ser": "Y"} | cells)


def test_outcomes_flow_while_the_arm_is_blank():
    found = facts(row("day_0", "entry", arm="", enrolled_at="2025-01-02"), row("day_9", "visit", bleed="1"))
    assert {name: event.occurred_at for name, event in found.items()} == {"outcome/bleed": at(2025, 1, 12)}


def test_a_feed_never_invents_a_date_of_enrolment():
    result = mapped(row("", "entry", arm="drug"))
    assert (result.facts, result.unsure) == ([], {"007/enrolment"})
    assert "column enrolled_at: is missing" in str(result.problems[0])


def test_the_site_is_the_records_own_unless_a_column_is_mapped():
    rows = ENROLLED, row("day_0", "other", centre="3")
    assert facts(*rows, site_of_record="Leeds")["enrolment"].site == "Leeds"
    centre = {"column": "centre", "codes": {"3": "York"}}
    assert facts(*rows, site_of_record="Leeds", site=centre)["enrolment"].site == "York"


@pytest.mark.parametrize("choice", [{"event": "Day 90"}, {"form": "FINAL"}, {"where": {"Kind": ["last", 9]}}])
def test_event_form_and_where_choose_rows(choice):
    rows = row("day_7", "early", score="1", kind="first"), row("day_90", "final", score="2", KIND="Last")
    assert facts(ENROLLED, *rows, endpoints={"score": {"column": "SCORE"} | choice})["outcome/score"].value == 2


def test_a_date_comes_from_the_same_row_or_else_the_same_visit():
    rows = [row("v1", "a", score="1", on="2025-02-01"), row("v1", "b", on="2025-02-09")]
    rows += [row("v2", "a", score="2", on=""), row("v2", "b", on="2025-03-01")]
    found = facts(*rows, endpoints={"score": {"column": "score", "date": "on"}})
    dates = {name: event.occurred_at for name, event in found.items()}
    assert dates == {"outcome/score/v1": at(2025, 2, 1), "outcome/score/v2": at(2025, 3, 1)}


def test_one_repeat_of_a_form_never_takes_anothers_date():
    undated = row("", "ae", "2", term="Rash", ser="N")
    found = mapped(harm(), undated, adverse_events=HARMS).facts
    assert [it.date_as_reported for it in found] == ["2025-02-01", "not given"]


def test_a_report_keeps_its_id_when_another_comes_or_its_date_is_mended():
    first, earlier = row("v2", score="2", score_at="2025-03-01"), row("v1", score="1", score_at="2025-02-01")
    mended = row("v2", score="2", score_at="2025-03-02")
    assert facts(first).keys() == facts(mended).keys() < facts(earlier, first).keys()


@pytest.mark.parametrize(
    ("cells", "hidden"),
    [
        (({"age": "70"}, {"age": "71"}), "007/enrolment"),
        (({"score": "1"}, {"score": "2"}), "007/outcome/score"),
        (({"score": "1", "score_at": "2025-02-01"}, {"score": "2", "score_at": "2025-02-01"}), "007/outcome/score"),
        (({"score": "1"}, {"score": "many"}), "007/outcome/score"),
    ],
)
def test_rows_that_disagree_hide_only_that_fact(cells, hidden):
    result = mapped(ENROLLED, row("v1", bleed="0", **cells[0]), row("v2", **cells[1]))
    assert result.unsure == {hidden}
    assert {it.id for it in result.facts} == {"007/enrolment", "007/outcome/bleed"} - {hidden}
    assert "(participant '007', event v2)" in str(result.problems[0])


def test_rows_that_agree_in_other_words_are_one_fact():
    assert list(facts(ENROLLED, row("v1", bleed="Yes"), row("v2", bleed="1"))) == ["enrolment", "outcome/bleed"]


def test_a_code_for_missing_holds_in_every_column_unless_it_has_a_meaning_there():
    bleed = {"column": "bleed", "codes": {"UNK": True}}
    found = facts(ENROLLED, row("v", age="UNK", score="unk", bleed="UNK"), missing=["UNK"], endpoints={"bleed": bleed})
    assert (list(found), found["enrolment"].baseline) == (["enrolment", "outcome/bleed"], {})


def test_checkboxes_for_a_code_and_its_negative_are_two_columns():
    ticks = row("v", why___9="1", why____9="0")
    assert facts(ENROLLED, ticks, endpoints={"bleed": "why___9"})["outcome/bleed"].value is True


def test_adverse_events_are_known_by_their_ids_or_else_their_places():
    rows = harm("1", no="A/1"), harm("2", no="A~2"), row("", "ae", "3", term="", onset="", ser="", died="0")
    assert list(facts(*rows, adverse_events=HARMS)) == ["adverse_event/ae/1", "adverse_event/ae/2"]
    assert list(facts(*rows, adverse_events=HARMS | {"id": "no"})) == ["adverse_event/A%2F1", "adverse_event/A%7E2"]


def test_any_criterion_makes_an_event_serious_and_the_contradiction_is_noted():
    result = mapped(harm(ser="N", died="Y"), harm("2", died="N"), adverse_events=HARMS)
    assert [event.serious for event in result.facts] == [True, True]
    assert len(result.notes) == 1
    assert "ser: says not serious, but died says yes" in result.notes[0]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ({"grade": "nasty"}, {"grade": None}),
        ({"end": "soon"}, {"resolved_at": None}),
        ({"died": "perhaps"}, {}),
        ({"term": ""}, {"term": "Not yet named"}),
        ({"onset": "2025-03"}, {"occurred_at": at(2025, 3, 1), "date_as_reported": "2025-03"}),
        ({"onset": "03/04/2025"}, {"occurred_at": at(2025, 1, 2), "date_as_reported": "03/04/2025"}),
    ],
)
def test_a_serious_event_gets_through_where_another_waits(cells, expected):
    result = mapped(
        ENROLLED,
        harm(**cells),
        harm("2", ser="N", grade=cells.get("grade", "1"), **{k: v for k, v in cells.items() if k != "grade"}),
        adverse_events=HARMS,
    )
    _, event = result.facts
    assert (event.serious, {name: getattr(event, name) for name in expected}) == (True, expected)
    assert [problem.field for problem in result.problems] == [f"column {next(iter(cells))}"] * 2
    assert result.unsure == {"007/adverse_event/ae/2"}


@pytest.mark.parametrize("serious", ["Y", "N"])
def test_an_event_with_no_onset_is_dated_by_the_enrolment_and_says_so(serious):
    result = mapped(ENROLLED, harm(onset="", ser=serious), adverse_events=HARMS)
    _, event = result.facts
    assert (event.occurred_at, event.date_as_reported, result.problems) == (at(2025, 1, 2), "not given", [])


def test_a_serious_event_gets_through_a_faulty_enrolment_and_a_faulty_id():
    rows = row("", "entry", arm="drug", enrolled_at="soon"), harm("1", ser="N", no="1"), harm("2", no="1"), harm("3")
    result = mapped(*rows, adverse_events=HARMS | {"id": "no"})
    assert [(it.id, it.serious) for it in result.facts] == [
        ("007/adverse_event/1", True),
        ("007/adverse_event/ae/3", True),
    ]
    assert len(result.problems) == 3


def test_an_unanswered_seriousness_is_not_a_no():
    result = mapped(harm(ser=""), adverse_events=HARMS)
    assert result.facts == []
    assert "say whether the event was serious" in result.problems[0].message


@pytest.mark.parametrize(("cell", "value"), [("1.5", 1.5), ("0", 0), ("<LLOQ", None), ("blq", None), ("< 0.05", None)])
def test_a_sample_has_a_value_or_is_below_the_limit(cell, value):
    rows = (
        row("", "pc", "1", drawn="2025-01-02 08:00", test="drug", conc=cell),
        row("", "pc", "2", test="drug", conc=""),
    )
    (sample,) = facts(*rows, samples=SAMPLES).values()
    assert (sample.value, sample.below_limit) == (value, value is None)


def test_treatment_begins_with_the_first_dose_and_may_be_none():
    treatment = {"occurred_at": "given", "dose": {"column": "mg", "codes": {"10": "level 2", "0": False}}}
    mapping = {"trial": dose_finding(), "treatment": treatment}
    doses = row("", "ex", "1", mg="10", given="2025-01-09"), row("", "ex", "2", mg="10.0", given="2025-01-03")
    received = facts(*doses, **mapping)["treatment"]
    assert (received.dose, received.occurred_at) == (2, at(2025, 1, 3))
    assert facts(row("", "ex", mg="0", given="2025-01-03"), **mapping)["treatment"].dose is None


def test_screening_and_withdrawal_are_mapped():
    screening = {"occurred_at": "seen", "result": "result", "reason": "why"}
    withdrawn = {"column": "on", "where": {"what": "WITHDREW"}}
    ends = row("", "ds", "1", what="consent", on="2025-01-01"), row("", "ds", "2", what="withdrew", on="2025-04-01")
    seen = row("", "screen", seen="2025-01-01", result="Declined", why="Lives far away")
    found = facts(seen, *ends, screening=screening, withdrawn_at=withdrawn)
    assert (found["screening"].result, found["withdrawal"].occurred_at) == ("declined", at(2025, 4, 1))
    assert mapped(replace(seen, cells=seen.cells | {"why": ""}), screening=screening).unsure == {"007/screening"}


@pytest.mark.parametrize(
    ("cell", "earliest", "latest"),
    [
        ("2003", "2003-01-01T00:00", "2003-12-31T23:59"),
        ("2004-02", "2004-02-01T00:00", "2004-02-29T23:59"),
        ("2022---23", "2022-01-23T00:00", "2022-12-23T23:59"),
        ("2022-06-23T-:57", "2022-06-23T00:57", "2022-06-23T23:57"),
        ("2003-12-01/2003-12-10", "2003-12-01T00:00", "2003-12-10T23:59"),
        ("2003-12-01T10:00/2003-12-01T10:30", "2003-12-01T10:00", "2003-12-01T10:30"),
        ("UN UNK 2019", "2019-01-01T00:00", "2019-12-31T23:59"),
        ("UN-Jun-2019", "2019-06-01T00:00", "2019-06-30T23:59"),
        ("15 UNK 2019", "2019-01-15T00:00", "2019-12-15T23:59"),
        ("2019-03-UK", "2019-03-01T00:00", "2019-03-31T23:59"),
        ("March 2019", "2019-03-01T00:00", "2019-03-31T23:59"),
        ("03/2019", "2019-03-01T00:00", "2019-03-31T23:59"),
    ],
)
def test_a_partial_date_is_never_imputed_silently(cell, earliest, latest):
    left = row(withdrawn_at=cell)
    assert "set `partial_dates`" in mapped(left).problems[0].message
    for policy, expected in (("earliest", earliest), ("latest", latest)):
        event = as_json(facts(left, partial_dates=policy)["withdrawal"])
        assert (event["occurred_at"][:16], event["date_as_reported"]) == (expected, cell)


@pytest.mark.parametrize(
    "cell", ["--06-23", "2019-13", "01 NNN 2008", "2019-02-30", "2004/2003", "0000", "31 FEB 2019"]
)
def test_what_has_no_bounds_is_no_date(cell):
    assert mapped(row(withdrawn_at=cell), partial_dates="earliest").unsure == {"007/withdrawal"}


def extract_of(*rows):
    return Extract([Record(f"P{index}", [it]) for index, it in enumerate(rows)])


@pytest.mark.parametrize("stated", [{}, {"dates": "%d/%m/%Y", "decimal": ","}])
def test_a_settled_record_maps_alike_on_its_own_and_holds_only_what_is_mapped(stated):
    source, protocol = source_and_protocol(**stated)
    rows = row(Score="1,234", score_at="03/04/2025", name="Secret"), row(score="2,5", score_at="25/04/2025")
    settled = settle(extract_of(*rows), source, protocol, strict=True)
    assert settled.records[0].rows[0].cells.keys() == {"score", "score_at"}
    assert rows[0].cells["Score"] == "1,234"
    for later in (source, source_and_protocol()[0], source_and_protocol(dates="%m/%d/%Y", decimal=".")[0]):
        (outcome,) = Mapper(later, protocol).map(settled.records[0]).facts
        assert (outcome.value, outcome.occurred_at) == (1.234, at(2025, 4, 3))


def test_what_nothing_settles_refuses_a_file_and_is_left_in_a_feed():
    source, protocol = source_and_protocol()
    extract = extract_of(row(score="1", score_at="03/04/2025"))
    with pytest.raises(InvalidInput, match=r"column score_at: .*has the day first"):
        settle(extract, source, protocol, strict=True)
    (record,) = settle(extract, source, protocol, strict=False).records
    assert Mapper(source, protocol).map(record).unsure == {"P0/outcome/score"}


def test_the_mapped_columns_are_all_that_is_read():
    source, protocol = source_and_protocol(participant="id", arm={"column": "rx", "where": {"ok": 1}}, samples=SAMPLES)
    outcomes = {f"{name}{end}" for name in ("bleed", "well", "score") for end in ("", "_at")}
    others = {"id", "rx", "ok", "site", "age", "enrolled_at", "withdrawn_at"}
    assert mapped_columns(source, protocol) == outcomes | others | set(SAMPLES.values())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_any_record_gives_only_sound_events_whatever_its_order_and_settles_once(seed):
    draw = random.Random(seed)
    source, protocol = source_and_protocol(adverse_events=HARMS, samples=SAMPLES, partial_dates="latest")
    mapper, columns = Mapper(source, protocol), sorted(mapped_columns(source, protocol))
    words = ["", "1", "0", "Y", "drug", "2025-01-02", "2199-12-30", "2025-02", "1e999", "1,234", "\0", "x" * 300, "<1"]
    places = [Place(event, form, instance) for event in ("", "v") for form in "ab" for instance in ("", "1")]
    for _ in range(40):
        rows = [
            Row(it, {name: draw.choice(words) for name in draw.sample(columns, 9)}) for it in draw.sample(places, 3)
        ]
        result = mapper.map(Record("P", rows))
        assert [parse_event(as_json(event), protocol) for event in result.facts] == result.facts
        assert len({event.id for event in result.facts}) == len(result.facts)
        assert mapper.map(Record("P", rows[::-1])).unsure == result.unsure
        once = settle(Extract([Record("P", rows)]), source, protocol, strict=False)
        assert settle(once, source, protocol, strict=False) == once


@pytest.mark.parametrize(
    ("mapping", "advice"),
    [
        ({"adverse_events": HARMS | {"grade": {"column": "g", "codes": {"x": 6}}}}, "grade.codes.x: 6 is not a grade"),
        ({"adverse_events": HARMS | {"serious": {"column": "s", "codes": {"x": "very"}}}}, "is not a yes or no"),
        ({"adverse_events": HARMS | {"serious": []}}, "adverse_events.serious"),
        ({"treatment": {"dose": "mg"}}, "this trial has no doses"),
        ({"treatment": {"arm": {"column": "a", "codes": {"1": "drugs"}}}}, "did you mean 'drug'"),
        ({"screening": {"occurred_at": "d", "result": {"column": "r", "codes": {"1": "in"}}}}, "a screening result"),
        ({"project_id": 3}, "applies only with `format: redcap`"),
        ({"format": "table", "arm": {"column": "a", "form": "f"}}, "arm.form: the format table has no forms"),
        ({"time_zone": "Europe/Londres"}, "is not a time zone"),
        ({"encoding": "klingon"}, "is not a text encoding"),
    ],
)
def test_a_mapping_is_checked_against_its_protocol(mapping, advice):
    with pytest.raises(InvalidInput, match=advice):
        source_and_protocol(**mapping)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_protocol_reads_alike_in_any_ordinary_encoding_and_its_codes_keep_their_meaning(encoding):
    text = (
        "id: trial\r\ntitle: Étude\r\narms: [on, no]\r\nendpoints: {bleed: {type: binary}}\r\nrules: {}\r\n"
        "sources: {edc: {missing: [010], arm: {column: rx, codes: {01: on, no: no}}}}\r\n"
    )
    protocol = load_protocol(text.encode(encoding))
    source = protocol.sources["edc"]
    assert (protocol.title, source.missing, source.arm.codes) == ("Étude", ["010"], {"01": "on", "no": "no"})
