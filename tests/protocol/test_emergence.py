"""Which adverse events are treatment-emergent when a date is only partly known. The data are simulated."""

from datetime import timedelta

import pytest

from support.trials import two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import read_events
from trialwatch.protocol.adverse_events.emergence import course_of


@pytest.mark.parametrize("zone", ["UTC", "America/Chicago", "Asia/Tokyo"])
@pytest.mark.parametrize("policy", ["earliest", "latest"])
@pytest.mark.parametrize(
    ("dosed", "onset", "end", "days"),
    [
        ("2026-03-15", "2026-03", "2026-04-20", (0, 36)),
        ("2026-03-15", "2026", "", (0, None)),
        ("2026-03-15", "2026-02", "2026-04-25", None),
        ("2026-03-01", "2026-02", "", None),
        ("2026-03-15", "2026-03", "2026-03-10", None),
        ("2026-03-15", "2026-03", "2026-03", (0, 16)),
        ("2026-03-15", "2026-03-20", "2026-03", (5, 11)),
        ("2026-03-15", "2026-04", "", (17, None)),
        ("2026-03-15 23:30", "2026-03-15", "", (0, None)),
        ("2026-03-15 10:30", "2026-03-15 08:00", "", None),
        ("2026-03-15", "2026-03-14 23:00", "", None),
        ("2026-03", "2026-03-01", "", (0, None)),
        ("2026-03", "2026-02-28", "", None),
    ],
)
def test_what_could_follow_the_first_dose_counts(dosed, onset, end, days, policy, zone):
    harms = {"term": "term", "occurred_at": "onset", "serious": "ser", "resolved_at": "end"}
    source = {"partial_dates": policy, "adverse_events": harms}
    protocol = load_protocol(two_arms() | {"time_zone": zone, "sources": {"edc": source}})
    table = f"participant,arm,enrolled_at,term,ser,onset,end\nP,drug,{dosed},Hepatitis,Y,{onset},{end}\n"
    events = {it.type: it for it in read_events(table.encode(), protocol).events}
    course = course_of(events["adverse_event"], events["enrolment"], protocol.zone)
    assert (course and tuple(it if it is None else it / timedelta(1) for it in course)) == days
