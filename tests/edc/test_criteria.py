"""The criteria of seriousness, from SDTM, tables and messages. The data are simulated."""

import json

import pytest

from support.trials import two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import read_events
from trialwatch.protocol.problems import InvalidInput

HARM = {"term": "term", "occurred_at": "onset", "serious": "ser"}


def harm_in(text, **source):
    protocol = load_protocol(two_arms() | {"sources": {"edc": source}})
    (event,) = read_events(text.encode(), protocol).events
    return event


def table(**cells):
    cells = {"participant": "P", "term": "Stroke", "onset": "2026-02-01"} | cells
    return f"{','.join(cells)}\n{','.join(cells.values())}\n"


@pytest.mark.parametrize(
    ("cells", "criteria"),
    [
        ({"AESLIFE": "Y", "AESEV": "SEVERE"}, ("life_threatening",)),
        ({"AEOUT": "FATAL", "AESDTH": "N", "AESLIFE": "N"}, ("death",)),
        ({"AESDTH": "N", "AESLIFE": "N", "AESHOSP": "Y", "AESMIE": "Y"}, ("hospitalisation", "important")),
        ({"AESDTH": "N", "AESLIFE": "N", "AESDISAB": "Y", "AESCONG": "Y"}, ("disability", "birth_defect")),
        ({"AESDTH": "N", "AESLIFE": "N"}, ()),
        ({"AESDTH": "N", "AESLIFE": "U", "AESHOSP": "Y"}, None),
        ({"AESDTH": "", "AESLIFE": "", "AESHOSP": "Y"}, None),
        ({}, None),
    ],
)
def test_sdtm_gives_a_list_only_when_death_and_a_threat_to_life_are_known(cells, criteria):
    cells = {"DOMAIN": "AE", "USUBJID": "P", "AETERM": "Stroke", "AESTDTC": "2026-02-01", "AESER": "Y"} | cells
    assert harm_in(f"{','.join(cells)}\n{','.join(cells.values())}\n", format="sdtm").criteria == criteria


@pytest.mark.parametrize(
    ("cells", "criteria"),
    [
        ({"ae_death": "1", "ae_hospital": "0"}, ("death",)),
        ({"ae_death": "0", "ae_hospital": "1"}, None),
        ({"ae_death": "0", "aeLifeThreat": "0", "ae_hospital": "1"}, ("hospitalisation",)),
        ({"non_fatal": "1", "fetal_death": "1"}, None),
    ],
)
def test_the_columns_under_serious_are_known_by_their_names(cells, criteria):
    event = harm_in(table(ser="1", **cells), adverse_events=HARM | {"serious": ["ser", *cells]})
    assert event.criteria == criteria


@pytest.mark.parametrize(
    ("overall", "boxes", "serious", "criteria"),
    [
        ("0", "010", True, ("life_threatening",)),
        ("", "001", True, ("hospitalisation",)),
        ("1", "000", True, None),
        ("0", "000", False, None),
    ],
)
def test_boxes_that_are_all_unticked_deny_nothing(overall, boxes, serious, criteria):
    columns = {"death": "why___1", "life_threatening": "why___2", "hospitalisation": "why___3"}
    text = table(ser=overall, **dict(zip(columns.values(), boxes, strict=True)))
    event = harm_in(text, adverse_events=HARM | {"criteria": columns})
    assert (event.serious, event.criteria) == (serious, criteria)


@pytest.mark.parametrize("cells", [{"grade": "5"}, {"outcome": "Fatal"}])
def test_a_death_is_serious_whatever_the_box_says(cells):
    event = harm_in(table(ser="no", **cells), adverse_events=HARM | {key: key for key in cells})
    assert (event.serious, event.criteria) == (True, ("death",))


def test_one_column_or_path_can_list_them():
    listed, both = HARM | {"criteria_met": "why"}, ("life_threatening", "hospitalisation")
    assert harm_in(table(ser="1", why="Hospitalization; Life-threatening"), adverse_events=listed).criteria == both
    coded = HARM | {"criteria_met": {"column": "why", "codes": {"2": "life_threatening", "3": "hospitalisation"}}}
    assert harm_in(table(ser="1", why="3|2"), adverse_events=coded).criteria == both
    message = {"participant": "P", "term": "Stroke", "onset": "2026-02-01", "ser": True, "why": both}
    assert harm_in(json.dumps(message), format="json", adverse_events=listed).criteria == both
    with pytest.raises(InvalidInput, match="'grave' is not a criterion"):
        harm_in(table(ser="1", why="grave"), adverse_events=listed)
