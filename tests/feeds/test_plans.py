import gc

import pytest

from support.trials import Events, day
from trialwatch.ledger.entries import SYSTEM
from trialwatch.operations.core.logged import event_draft
from trialwatch.operations.ingest.feeds.fact_versions import Change
from trialwatch.operations.ingest.feeds.plans import Planned
from trialwatch.protocol.events import EVENT

EVENTS = Events()
EVENTS.enrol(arm="drug", site="01", baseline={"age": None, "weight": 70.0, "stage": "1", "smokes": False})
for value in (True, 1, 0.1 + 0.2, 1e-300, 999_999_999_999_999, "1.0", "\u00e9 \U0001f9ea"):
    EVENTS.outcome("P1", "any", value)
EVENTS.add(
    "adverse_event", "P1", term='a "b"\nc', serious=True, expected=False, aware_at="2025-03-01T09:00:00.000001+05:30"
)
EVENTS.add("sample", "P1", analyte="drug", value=5, nominal_hours=0.25)
EVENTS.add("treatment", "P1")
EVENTS.retract(EVENTS[0])


@pytest.mark.parametrize("content", EVENTS)
def test_an_event_comes_out_of_a_plan_as_it_went_in(content):
    event = EVENT.validate_python(content)
    planned = Planned.of(day(0), Change(event.id, event.type, "new", event), SYSTEM)
    assert planned.draft() == event_draft(event, SYSTEM)
    assert planned.draft().payload() == event_draft(event, SYSTEM).payload()
    assert [part for part in planned if gc.is_tracked(part)] == [SYSTEM]
