"""Tables of doses and of concentrations, beside one of participants. All the data are simulated."""

import pytest

from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import merge, read_events, read_extract
from trialwatch.protocol.problems import InvalidInput

DOSING = {"dosing": {"occurred_at": "Date", "amount": "Dose", "amount_in": "mg"}}
SAMPLES = {"occurred_at": "Drawn", "value": "Result"}


def escalation(**sources):
    rule = {"kind": "three_plus_three", "toxicity": "dlt", "start_dose": 1, "notify": ["dsmb"]}
    trial = {"id": "mab", "title": "Escalation", "doses": ["10 mg", "30 mg"], "rules": {"dose": rule}}
    return load_protocol(trial | {"endpoints": {"dlt": {"type": "binary", "window": "21d"}}, "sources": sources})


@pytest.mark.parametrize(("complete", "order"), [(False, 1), (True, 1), (True, -1)])
@pytest.mark.parametrize("sources", [{"ex": DOSING}, {"ex": DOSING | {"dose": "Dose"}}, {"dm": {}, "ex": DOSING}])
def test_a_column_of_amounts_named_dose_enrols_nobody(sources, complete, order):
    protocol = escalation(**sources)
    # An amount of 1 could pass for a level.
    files = (
        b"participant,enrolled_at,Dose\nA,2025-01-06,30 mg\n",
        b"participant,Date,Dose\nA,2025-01-06,30\nA,2025-01-27,1\n",
    )
    events = merge([read_extract(it, protocol, complete=complete) for it in files[::order]], protocol)
    assert [it.dose for it in events if it.type == "enrolment"] == [2]
    assert [it.amount for it in events if it.type == "dosing"] == [30, 1]


def test_a_listing_that_passes_for_participants_is_told_which_column_does_it():
    with pytest.raises(InvalidInput, match="or rename the column 'DOSE' if the file is not meant to enrol"):
        read_events(b"participant,DOSE,Drawn,Result\nA,1,2025-01-06,3\n", escalation(lab={"samples": SAMPLES}))


@pytest.mark.parametrize(
    ("cells", "source", "limits"),
    [
        (["<2.00", "< 0.5", "≤1e-2", "below 3", "BLQ", "<LLOQ", "<0"], {}, [2, 0.5, 0.01, 3, None, None, None]),
        (["<1,250", "3,5"], {}, [1.25, None]),
        (["<1.250", "<0,5", "BLQ"], {"decimal": ","}, [1250, 0.5, None]),
        (["<20", "BLQ", "7"], {"samples": SAMPLES | {"lower_limit": "LLOQ"}}, [20, 2, 2]),
    ],
)
def test_a_result_below_the_limit_keeps_the_limit_that_it_states(cells, source, limits):
    rows = "".join(f"A;2025-01-0{day};{cell};2\n" for day, cell in enumerate(cells, 1))
    protocol = escalation(lab={"samples": SAMPLES} | source)
    events = read_events(f"participant;Drawn;Result;LLOQ\n{rows}".encode(), protocol).events
    assert [it.lower_limit for it in events] == limits
    assert [it.below_limit for it in events] == [not cell[0].isdigit() for cell in cells]
