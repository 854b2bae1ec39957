"""SDTM's LB, VS and EX, with no mapping. The data are simulated, but for those of CDISC's pilot study."""

from collections import Counter

import pytest

from support.reference import sample
from support.sdtm import FORMATS, as_csv, domain
from support.trials import two_arms
from trialwatch.cli.files import ReadOptions
from trialwatch.cli.replaying import Replaying
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import merge, read_events, read_extract
from trialwatch.protocol.problems import InvalidInput

PROTOCOL = load_protocol(two_arms())
LIVER = {"type": "binary", "window": "28d", "laboratory": "hys_law"}
LB = "USUBJID LBTESTCD LBDTC LBORRES LBORRESU LBORNRHI LBSTRESC LBSTRESN LBSTRESU LBSTNRHI LBSTAT LBCAT LBBLFL"
RESULTS = (
    ("001", "BILI", "2025-01-01T09:00", "1.0", "mg/dL", "1.2", "17.1", 17.1, "umol/L", 21, "", "", "Y"),
    ("001", "BILI", "2025-01-02", "3.0", "mg/dL", "1.2", "51.3", 51.3, "umol/L", None, "", "", ""),
    ("001", "BILI", "2025-01-03", "<0.2", "mg/dL", "1.2", "<3.42", 1.71, "umol/L", 21, "", "", ""),
    ("001", "BILI", "2025-01-04", "<0.2", "mg/dL", "1.2", "3.42", 3.42, "umol/L", 21, "", "", ""),
    ("001", "BILI", "2025-01-05", "2+", "", "", "2+", None, "", None, "", "URINALYSIS", ""),
    ("001", "BILI", "", "", "", "", "", None, "", None, "NOT DONE", "", ""),
    ("001", "NA", "2025-01-07", "140", "mmol/L", "145", "", None, "", None, "", "", ""),
)


def told(rows, keys, written=as_csv, protocol=PROTOCOL):
    events = read_events(written(rows), protocol).events
    return [tuple(getattr(it, key) for key in keys.split()) for it in events]


@pytest.mark.parametrize("written", FORMATS.values(), ids=FORMATS)
def test_a_result_keeps_the_unit_and_range_that_belong_to_it(written):
    keys = "analyte comparator value text unit upper_limit specimen is_baseline"
    assert told(domain("LB", LB, *RESULTS), keys, written) == [
        ("BILI", None, 17.1, None, "umol/L", 21, None, True),
        ("BILI", None, 3, None, "mg/dL", 1.2, None, False),
        ("BILI", "<", 3.42, None, "umol/L", 21, None, False),
        ("BILI", "<", 0.2, None, "mg/dL", 1.2, None, False),
        ("BILI", None, None, "2+", None, None, "URINE", False),
        ("NA", None, 140, None, "mmol/L", 145, None, False),
    ]


def test_a_csv_file_is_read_as_a_data_frame_or_a_spreadsheet_writes_it():
    def rows(text, number):
        return domain("LB", "USUBJID LBTESTCD LBDTC LBSTRESC LBSTRESN", ("001", "ALT", "2025-01-01", text, number))

    assert told(rows(">500", "NaN"), "value") == told(rows("500", "NaN"), "value") == [(500,)]
    with pytest.raises(InvalidInput, match="could have a decimal or a thousands mark"):
        told(rows("", "1.250"), "value", lambda it: as_csv(it, ";"))


def test_a_renumbered_transfer_has_the_same_ids():
    assert told(domain("LB", LB, *RESULTS), "id") == told(domain("LB", LB, *reversed(RESULTS)), "id")


def test_a_part_of_a_split_domain_is_read_too():
    assert len(told(domain("LB", LB, *RESULTS), "id", lambda rows: FORMATS["xpt 5"](rows, name="LBCH"))) == 6


def test_repeated_readings_of_a_vital_sign_are_each_kept():
    readings = [
        ("SUPINE", "5 MIN", 130),
        ("STANDING", "1 MIN", 110),
        ("STANDING", "3 MIN", 118),
        ("STANDING", "3 MIN", 118),
    ]
    rows = domain(
        "VS", "USUBJID VSTESTCD VSDTC VSPOS VSTPT VSSTRESN", *(("001", "SYSBP", "2025-01-01", *it) for it in readings)
    )
    assert Counter(told(rows, "position time_point value vital_sign")) == Counter((*it, True) for it in readings)


def test_an_undated_result_is_named_in_a_note_or_if_a_rule_reads_it_refuses_the_file():
    content = as_csv(domain("LB", "USUBJID LBTESTCD LBDTC LBORRES", ("001", "ALT", "", "500")))
    assert "Line 2 was left out, as its LBDTC is empty." in read_events(content, PROTOCOL).notes
    with pytest.raises(InvalidInput, match="LBDTC: is empty"):
        read_events(content, load_protocol(two_arms({"liver": LIVER})))


def test_an_unreadable_dose_refuses_the_file_if_a_rule_counts_from_the_first_dose():
    content = as_csv(domain("EX", "USUBJID EXTRT EXSTDTC EXENDTC", ("001", "X", "2025-01-01", "UNK")))
    assert "Line 2 was left out, as its EXENDTC cannot be used." in read_events(content, PROTOCOL).notes
    pause = {"kind": "halting", "adverse_event": {"serious": True}, "at_least": 1, "notify": ["safety_monitor"]}
    with pytest.raises(InvalidInput, match="EXENDTC"):
        read_events(content, load_protocol(two_arms(pause=pause)))


def test_a_bound_is_never_taken_for_the_opposite_limit():
    def limits(lower, upper):
        rows = domain(
            "LB", "USUBJID LBTESTCD LBDTC LBORRES LBORNRLO LBORNRHI", ("001", "ALT", "2025-01-01", "20", lower, upper)
        )
        return told(rows, "lower_limit upper_limit", protocol=load_protocol(two_arms({"liver": LIVER})))

    assert limits(">5", "<=40") == [(5, 40)]
    for lower, upper in ("<40", ""), ("", ">60"):
        with pytest.raises(InvalidInput, match=r"is not (a lower|an upper) limit"):
            limits(lower, upper)


def test_a_dose_that_was_given_is_read_even_if_it_is_zero():
    doses = ("001", "X", 0, "2025-01-01", "Y"), ("001", "X", 5, "2025-01-02", "N"), ("001", "X", None, "2025-01-03", "")
    rows = domain("EX", "USUBJID EXTRT EXDOSE EXSTDTC EXOCCUR", *doses)
    assert told(rows, "date_as_reported amount") == [("2025-01-01", 0), ("2025-01-03", None)]


@pytest.mark.parametrize("column", ["AEBODSYS", "AESOC"])
def test_an_adverse_event_has_its_organ_class(column):
    rows = domain("AE", f"USUBJID AETERM AESTDTC AESER {column}", ("001", "Rash", "2025-01-01", "N", "Skin"))
    assert told(rows, "organ_class") == [("Skin",)]


@pytest.mark.parametrize(
    "rules", [{}, {"grave": {"kind": "halting", "adverse_event": {"fatal": True}, "notify": ["dsmb"]}}]
)
def test_a_dose_counts_towards_the_data_cut_whatever_the_rules_read(tmp_path, rules):
    people, doses = tmp_path / "dm.csv", tmp_path / "ex.csv"
    people.write_bytes(as_csv(domain("DM", "USUBJID ARM RFSTDTC", ("001", "drug", "2025-01-01"))))
    doses.write_bytes(as_csv(domain("EX", "USUBJID EXTRT EXSTDTC", ("001", "X", "2025-06-01"))))
    played = Replaying([people, doses], ReadOptions()).fold(load_protocol(two_arms(**rules)))
    assert played.trial.state.now.date().isoformat() == "2025-06-01"


@pytest.mark.slow
def test_every_row_of_the_pilot_study_is_an_event():
    files = (sample(f"edc/sdtm/pilot/{name}").read_bytes() for name in ("lb.csv", "ex.xpt"))
    events = merge([read_extract(it, PROTOCOL) for it in files], PROTOCOL)
    assert Counter(it.type for it in events) == {"laboratory": 7266, "dosing": 591}  # the files' own numbers of rows
