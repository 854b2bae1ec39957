"""A drafted mapping reads the results and doses of the file that it was drafted from. All the data are simulated."""

import yaml

from support.trials import two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.drafting import draft_source
from trialwatch.edc.files import read_events

LIVER = two_arms({"liver": {"type": "binary", "window": "28d", "laboratory": "hys_law"}})


def read_by_draft(text, protocol, keys):
    drafted = yaml.safe_load(draft_source(text.encode(), load_protocol(protocol)).text)
    events = read_events(text.encode(), load_protocol(protocol | drafted)).events
    return [tuple(getattr(it, key, None) for key in keys.split()) for it in events]


def test_a_central_laboratorys_file():
    text = (
        "Subject ID,Sample date,Lab test name,Lab result,Lab unit,Ref low,Ref high\nP1,2025-03-01,ALT,152 H,U/L,5,40\n"
    )
    assert read_by_draft(text, two_arms(), "analyte value unit lower_limit upper_limit") == [("ALT", 152, "U/L", 5, 40)]


def test_redcaps_forms_with_a_field_for_each_analyte_and_for_doses():
    text = (
        "record_id,redcap_event_name,lab_date,sgpt,sgpt_uln,salt,liver_complete,"
        "chem_date,bilirubin,bilirubin_range,chem_complete,dose_date,dose_given,drug_complete\n"
        "1,week_1_arm_1,2025-03-01,152,40,7,2,2025-03-02,9,3-21,2,2025-03-03,50,2\n"
    )
    assert read_by_draft(text, LIVER, "date_as_reported analyte value upper_limit amount") == [
        ("2025-03-01", "ALT", 152, 40, None),
        ("2025-03-02", "BILI", 9, 21, None),
        ("2025-03-03", None, None, None, 50),
    ]


def test_a_double_blind_trial_is_offered_its_code_and_never_an_arm():
    text = "participant,rand_date,kit_number,arm\nP1,2025-03-01,K7,drug\n"
    assert read_by_draft(text, two_arms() | {"blinding": "double"}, "code arm") == [("K7", None)]
