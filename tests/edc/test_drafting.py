"""Every dictionary and table built here is simulated."""

import csv
import io
import json
import random

import openpyxl
import pytest
import yaml

from support.deployment import run
from support.reference import sample
from support.trials import dose_finding, two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.drafting import draft_source
from trialwatch.edc.files import read_events
from trialwatch.edc.mapping import mapped_columns
from trialwatch.edc.redcap import read_dictionary
from trialwatch.protocol.examples import example_names, example_text
from trialwatch.protocol.problems import InvalidInput

HEADINGS = [
    "Variable / Field Name",
    "Form Name",
    "Field Type",
    "Field Label",
    "Choices, Calculations, OR Slider Labels",
    "Text Validation Type OR Show Slider Number",
    "Identifier?",
]
STROKE = two_arms() | {
    "arms": ["thrombectomy", "medical"],
    "baseline": {
        "age": {"type": "number"},
        "sex": {"type": "category", "levels": ["female", "male"]},
        "core_volume": {"type": "number"},
    },
    "endpoints": {
        "sich": {"type": "binary"},
        "death": {"type": "binary"},
        "mrs": {"type": "ordinal", "levels": [0, 1, 2], "better": "lower"},
    },
}
PROJECT = [
    ("study_id", "entry", "text", "Study ID"),
    ("dob", "entry", "text", "Date of birth", "", "date_ymd", "y"),
    ("consent_dt", "entry", "text", "Date of consent", "", "date_ymd"),
    ("rand_dt", "entry", "text", "Randomised on", "", "datetime_ymd"),
    ("grp", "entry", "radio", "Allocated to", "1, Medical management | 2, Endovascular thrombectomy"),
    ("age", "entry", "text", "Age (years)", "", "integer"),
    ("gender", "entry", "radio", "<b>Gender</b>", "1, Male | 2, Female | 9, Unknown"),
    ("core_vol", "entry", "text", "Infarct (cc)", "", "number"),
    ("bleed24", "day_1", "radio", "Symptomatic intracranial cerebral haemorrhage", "1, No | 2, Yes"),
    ("seen", "day_90", "text", "Seen on", "", "date_ymd"),
    ("rankin", "day_90", "dropdown", "Modified Rankin Scale", "1, 0 - None | 2, 1 - Slight | 3, 2 - Some"),
    ("vital", "day_90", "radio", "Died?", "1, Alive | 2, Dead"),
    ("ae_term", "adverse_events", "text", "What happened"),
    ("ae_start", "adverse_events", "text", "Onset date", "", "date_ymd"),
    ("ae_end", "adverse_events", "text", "End date", "", "date_ymd"),
    ("ae_sev", "adverse_events", "radio", "Severity", "0, Mild | 1, Moderate | 2, Severe"),
    ("ae_rel", "adverse_events", "radio", "Relationship", "0, Unrelated | 1, Possible"),
    ("ae_ser", "adverse_events", "yesno", "Is this serious?"),
    ("ae_why", "adverse_events", "checkbox", "Criteria", "1, Death | 2, Hospitalization | 3, Other"),
]


def table(*rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue().encode()


def dictionary(*fields):
    return table(HEADINGS, *([*field, "", "", ""][:7] for field in fields))


def drafted(content, protocol=STROKE, **options):
    """The draft's text, and the protocol that it makes once it is appended."""
    text = protocol if isinstance(protocol, str) else yaml.safe_dump(json.loads(json.dumps(protocol)), sort_keys=False)
    draft = draft_source(content, load_protocol(text), **options).text
    return draft, load_protocol(text + draft)


def source_from(content, protocol=STROKE, **options):
    return list(drafted(content, protocol, **options)[1].sources.values())[-1]


def line_of(key, draft):
    return next(line.strip() for line in draft.splitlines() if line.strip(" #").startswith(f"{key}:"))


def test_a_dictionary_is_matched_by_name_label_and_choices():
    source = source_from(dictionary(*PROJECT))
    assert (source.format, source.participant.column, source.enrolled_at.column) == ("redcap", "study_id", "rand_dt")
    assert (source.arm.column, source.arm.codes) == ("grp", {"1": "medical", "2": "thrombectomy"})
    assert {name: it.column for name, it in (source.baseline | source.endpoints).items()} == {
        "age": "age",
        "sex": "gender",
        "core_volume": "core_vol",
        "sich": "bleed24",
        "death": "vital",
        "mrs": "rankin",
    }
    assert (source.baseline["sex"].codes, source.baseline["sex"].missing) == ({"1": "male", "2": "female"}, ["9"])
    assert (source.endpoints["mrs"].date, source.endpoints["sich"].date) == ("seen", None)


def test_a_label_outranks_a_code_that_would_read_as_something_else():
    endpoints = source_from(dictionary(*PROJECT)).endpoints
    assert endpoints["sich"].codes == endpoints["death"].codes == {"1": False, "2": True}
    assert endpoints["mrs"].codes == {"1": 0, "2": 1, "3": 2}


def test_an_adverse_event_form_is_recognised_with_its_criteria():
    harms = source_from(dictionary(*PROJECT)).adverse_events
    columns = [it.column for it in (harms.term, harms.occurred_at, harms.resolved_at, *harms.serious)]
    assert columns == ["ae_term", "ae_start", "ae_end", "ae_ser", "ae_why___1", "ae_why___2"]
    assert (harms.form, harms.grade.codes) == ("adverse_events", {"0": 1, "1": 2, "2": 3})
    assert harms.relation.codes == {"0": "Unrelated", "1": "Possible"}


def test_an_adverse_event_form_that_lacks_a_part_is_left_to_do():
    draft, protocol = drafted(dictionary(*(it for it in PROJECT if it[0] != "ae_ser")))
    assert protocol.sources["redcap"].adverse_events is None
    assert line_of("adverse_events", draft).startswith("# adverse_events:  # TO DO")


def test_only_the_very_same_name_goes_unmarked():
    draft, _ = drafted(dictionary(*PROJECT))
    assert line_of("age", draft) == "age: age"
    assert all("# GUESS" in line_of(key, draft) for key in ("enrolled_at", "arm", "sex", "core_volume", "mrs", "date"))


def test_between_equal_columns_nothing_is_chosen_and_both_are_named():
    fields = [(f"mrs_{day}", "visit", "text", "", "", "integer") for day in (30, 90)]
    draft, protocol = drafted(dictionary(PROJECT[0], *fields))
    assert protocol.sources["redcap"].endpoints == {}
    assert line_of("mrs", draft) == "#   mrs: COLUMN  # TO DO: choose from mrs_30, mrs_90"


@pytest.mark.parametrize("choices", ["1, Group A | 2, Group B", "1, Medical care | 2, Medical care and surgery"])
def test_arms_are_never_guessed_from_their_order(choices):
    assert source_from(dictionary(PROJECT[0], ("arm", "entry", "radio", "Arm", choices))).arm.codes == {}


def test_a_code_that_is_not_understood_is_refused_when_the_file_is_read():
    content = table(["id", "arm", "sich"], ["1", "medical", "1"], ["2", "medical", "7"])
    with pytest.raises(InvalidInput, match="line 3: column sich: '7' is not a code"):
        read_events(content, drafted(content)[1])


def test_a_negation_tells_two_arms_apart():
    field = ("rx", "entry", "radio", "", "0, Avoid aspirin | 1, Aspirin 300 mg")
    source = source_from(dictionary(PROJECT[0], field), two_arms() | {"arms": ["aspirin", "no aspirin"]})
    assert source.arm.codes == {"0": "no aspirin", "1": "aspirin"}


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        (["2mg", "4 MG"], {"2mg": 1, "4 MG": 2}),
        (["2", "8"], {"2": 1, "8": 3}),
        (["1", "3"], {"1": 1, "3": 3}),
        (["2"], {}),
    ],
)
def test_a_dose_is_read_as_an_amount_or_a_level_only_if_just_one_fits(values, codes):
    protocol = dose_finding(3) | {"doses": ["2 mg", "4 mg", "8 mg"]}
    assert source_from(table(["id", "dose"], *enumerate(values)), protocol).dose.codes == codes


def test_an_identifier_is_not_read_even_under_its_own_name():
    fields = [
        ("mrn", "entry", "text", "Record ID", "", "", "y"),
        ("age", "entry", "text", "Age", "", "integer", "y"),
        ("enrolled_at", "entry", "text", "Randomisation date", "", "date_ymd", "y"),
        ("sich", "entry", "yesno"),
        ("sich_at", "entry", "text", "", "", "date_ymd", "y"),
    ]
    _, protocol = drafted(dictionary(*(field + ("",) * (7 - len(field)) for field in fields)))
    source = protocol.sources["redcap"]
    assert source.participant.column == "none_chosen"
    assert mapped_columns(source, protocol).isdisjoint({"mrn", "age", "enrolled_at", "sich_at"})


def test_a_column_named_like_an_identifier_is_neither_guessed_nor_quoted():
    content = table(["Patient name", "Date of birth", "arm"], ["Simulated One", "1950-01-01", "medical"])
    draft, _ = drafted(content)
    assert not any(text in draft for text in ("Patient name", "birth", "Simulated One", "1950"))


ROWS = [
    ["Simulated export"],
    ["Patient No", "Centre", "Date randomised", "Treatment", "Age (y)", "Sex", "sICH", "sICH date", "Remarks"],
    ["007", "Leeds", "2025-01-13", "Medical", "71", "F", "No", "", "first"],
    ["008", "York", "2025-01-14", "Thrombectomy", "UNK", "M", "Yes", "2025-01-15", "second"],
]


def workbook(rows):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [table(*ROWS), table(*ROWS, delimiter="\t").decode().encode("utf-16"), workbook(ROWS)],
    ids=["csv", "tsv", "xlsx"],
)
def test_a_tables_draft_reads_that_table(content):
    first, _, second, bleed = read_events(content, drafted(content)[1]).events
    assert (first.participant, first.site, first.arm) == ("007", "Leeds", "medical")
    assert (first.baseline, second.baseline) == ({"age": 71, "sex": "female"}, {"sex": "male"})
    assert (bleed.value, bleed.occurred_at.day) == (True, 15)


def test_a_header_in_other_words_is_found_and_its_dates_are_asked_about():
    rows = [["Simulierte Daten"], ["Nummer", "Gruppe", "enrolled_at"], ["1", "medical", "03/04/2025"]]
    draft, protocol = drafted(table(*rows, ["2", "thrombectomy", "04/04/2025"], delimiter=";"))
    assert protocol.sources["table"].arm.column == "Gruppe"
    assert line_of("participant", draft).endswith("choose from Nummer")
    assert line_of("dates", draft).startswith('# dates: "%d/%m/%Y"  # TO DO')


def test_a_protocol_that_has_sources_gets_one_more():
    _, protocol = drafted(table(*ROWS), example_text("ist"))
    assert list(protocol.sources) == ["extract", "table"]
    with pytest.raises(InvalidInput, match="'extract' is taken"):
        drafted(table(*ROWS), example_text("ist"), name="extract")


AWKWARD = ["no", "010", "1e3", "~", "null", "<<", "*a", "&a", "a: b", "x #y", "[", "{", "'", '"', "\\", "- z", "é日本"]
AWKWARD += [
    "a\nid: other",
    "a\u2028b: c",
    "a\x85b",
    "\x1b[31m",
    "\ufeff",
    "😀",
    "x" * 300,
    "9" * 30,
    "-1",
    "",
    " ",
    "%",
]
AWKWARD += ["²", "٣", "1,5", "1.2.3", "Unknown", "Yes", "0", "1", "2", "medical", "female", "2025-01-01", "3/4/2025"]
NAMES = ["id", "arm", "dose", "site", "age", "sex", "mrs", "dlt", "death", "ae term", "serious", "onset", "grade"]
NAMES += ["relation", "enrolled at", "mrs date", "visit", "redcap_event_name", "ae_complete", "hospitalisation"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_whatever_a_file_holds_its_draft_loads_and_changes_nothing_else(seed):
    draw = random.Random(seed)

    def text(pool=AWKWARD):
        return draw.choice(pool) + draw.choice(["", "", f" {draw.choice(AWKWARD)}"])

    def field(name):
        kind = draw.choice(["text", "radio", "radio", "checkbox", "yesno"])
        choices = " | ".join(f"{text()}, {text()}" for _ in range(draw.randint(1, 4)))
        form, validation = draw.choice(["ae", "entry", text()]), draw.choice(["", "date_ymd", "number"])
        return name, form, kind, text(NAMES), choices, validation, draw.choice(["", "", "", "y"])

    for _ in range(12):
        protocol = draw.choice([STROKE, dose_finding(), two_arms() | {"arms": ["no", "010", "a: b"]}])
        names = ["id", *dict.fromkeys(text(NAMES) for _ in range(15))]
        rows = [[text() for _ in names] for _ in range(4)]
        for content in (dictionary(*map(field, names)), table(names, *rows)):
            draft, loaded = drafted(content, protocol)
            assert list(yaml.safe_load(draft)) == ["sources"]
            assert len(loaded.sources) == 1
            assert all(line.isprintable() for line in draft.split("\n"))


@pytest.mark.parametrize("content", [b"", b"one column\n1\n", b'{"a": 1}', b"<html/>", b"PK\x03\x04cut"])
def test_what_is_no_data_is_refused_in_words(content):
    with pytest.raises(InvalidInput):
        drafted(content)


@pytest.mark.slow
def test_every_redcap_sample_drafts_for_every_example_and_no_identifier_is_mapped():
    paths = sorted(sample("edc/redcap").glob("*/dictionary.csv"))
    examples = [example_text(name).partition("\nsources:")[0] for name in example_names()]
    assert len(paths) == 9
    for path, example in zip(paths * 2, examples * 3, strict=False):
        fields = read_dictionary(path.read_bytes())
        _, protocol = drafted(path.read_bytes(), example)
        source = protocol.sources["redcap"]
        assert source.participant.column == fields[0].name
        assert mapped_columns(source, protocol).isdisjoint(it.name for it in fields if it.identifier)


def test_odm_is_matched_by_its_questions_and_code_lists():
    source = source_from(sample("edc/odm/redcap-longitudinal.xml").read_bytes())
    assert (source.format, source.enrolled_at.column) == ("odm", "date_enrolled")
    assert source.baseline["sex"].codes == {"0": "female", "1": "male"}


def test_sdtm_needs_only_its_arms_and_baseline_and_screen_failures_are_no_arm():
    source = source_from(sample("edc/sdtm/pilot/dm.xpt").read_bytes(), STROKE | {"arms": ["placebo", "low", "high"]})
    assert source.arm.codes == {"Placebo": "placebo", "Xanomeline Low Dose": "low", "Xanomeline High Dose": "high"}
    assert (source.baseline["age"].column, source.baseline["sex"].codes) == ("AGE", {"F": "female", "M": "male"})


def test_a_test_in_an_sdtm_domain_of_findings_can_be_an_endpoint():
    header = ["DOMAIN", "USUBJID", "QSSEQ", "QSTESTCD", "QSTEST", "QSSTRESC", "QSDTC"]
    mrs = source_from(table(header, ["QS", "1", "1", "MRS01", "Rankin", "2", "2025-04-01"])).endpoints["mrs"]
    assert (mrs.column, mrs.form, mrs.where, mrs.date) == ("QSSTRESC", "QS", {"QSTESTCD": ["MRS01"]}, "QSDTC")


@pytest.mark.slow
def test_the_command_prints_only_yaml_and_counts_what_is_left(tmp_path):
    (tmp_path / "dictionary.csv").write_bytes(dictionary(*PROJECT))
    done = run("draft", "escape", tmp_path / "dictionary.csv", "--name", "edc")
    assert load_protocol(example_text("escape") + done.stdout).sources["edc"].format == "redcap"
    assert f"Guesses to check: {done.stdout.count('  # GUESS')}." in done.stderr
