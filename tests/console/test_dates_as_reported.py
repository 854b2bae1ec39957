"""An imported adverse event log keeps its dates, on pages and in reports. The data are simulated."""

import re

import pytest

from support.reports import Html, cut, fetch
from support.trials import two_arms
from trialwatch.conduct.loading import load_protocol
from trialwatch.edc.files import read_events
from trialwatch.protocol.events import as_json

HARMS = {"term": "term", "occurred_at": "onset", "serious": "ser", "aware_at": "aware", "received_at": "received"}
PROTOCOL = two_arms() | {
    "time_zone": "America/Chicago",
    "sources": {"edc": {"partial_dates": "latest", "adverse_events": HARMS}},
}
LOG = b"""participant,arm,enrolled_at,term,ser,onset,aware,received
P1,drug,01/01/2025,Sepsis,Y,19/12/2025 21:00,19/12/2025,20/12/2025
P2,drug,01/01/2025,Colitis,Y,2025-11,,2025-12
P3,drug,01/01/2025,Fall,Y,02/12/2025,,03/12/2025
"""


@pytest.mark.parametrize("database_url", [None])
def test_the_clock_runs_from_a_mapped_receipt_and_no_date_gains_precision(harness):
    trial = harness.trial(PROTOCOL)
    trial.post([as_json(it) for it in read_events(LOG, load_protocol(PROTOCOL)).events])
    monitor = harness.console(trial, "safety_monitor")
    listed = monitor.get("queries/serious").text
    for onset, due in (("19 Dec 2025, 21:00 CST", 27), ("2025-11", 8), ("2 Dec 2025", 10)):
        assert re.search(f"[Oo]nset {onset}[^:]* report by {due} Dec 2025, 23:59 CST Overdue", listed)
    record = monitor.get("queries/participant", participant="P1").text
    assert "The site knew at 19 Dec 2025 The sponsor knew at 20 Dec 2025" in record
    alerts = [it for it in trial.items("alerts", "safety_monitor") if it["topic"] == "serious_adverse_event"]
    pages = " ".join(monitor.get(f"alerts/{it['id']}").text for it in alerts)
    assert "Onset 2025-11 Known to the site Not given" in pages
    assert "Onset 19 Dec 2025, 21:00 CST Known to the site 19 Dec 2025 Relation" in pages


@pytest.mark.slow
@pytest.mark.parametrize("database_url", [None])
def test_a_report_lists_a_partial_onset_as_it_was_given(harness):
    trial = harness.trial(PROTOCOL)
    trial.post([as_json(it) for it in read_events(LOG, load_protocol(PROTOCOL)).events])
    listing = Html(fetch(trial, cut(trial)[0])).tables["Every serious event"]
    assert [row[0] for row in listing[1:]] == ["2025-11", "2 Dec 2025", "19 Dec 2025"]
