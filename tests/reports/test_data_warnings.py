"""The DSMB meets a warning about the data wherever it reads the decision, and blinded roles never do."""

import pytest

from support.reports import Html, cut, fetch
from support.trials import efficacy, two_arms

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("database_url", [None])]

SOURCE = {"participant": "id", "enrolled_at": "on", "arm": "arm", "endpoints": {"score": {"column": "y", "date": "at"}}}
SCORE = {"type": "number", "better": "lower", "window": "12w", "tolerance": "14d", "repeated": "latest"}
# Simulated. The first analysis is completed by two six-month scores, and a third comes later in the file.
SHEET = """id,on,arm,y,at
A,2025-01-01,drug,1,2025-03-26
B,2025-01-01,drug,2,2025-03-26
C,2025-01-01,placebo,21,2025-03-26
D,2025-01-01,placebo,22,2025-03-26
E,2025-01-01,drug,3,2025-07-01
F,2025-01-01,placebo,23,2025-07-01
G,2025-01-01,drug,2,2025-08-01
H,2025-01-01,drug,9,2025-01-20
"""
THEN, NOW = "2 values of score (1 on drug, 1 on placebo)", "3 values of score (2 on drug, 1 on placebo)"


def test_late_values_are_counted_on_the_pages_and_in_the_reports(harness):
    rule = efficacy([6, 8], endpoint="score")
    means = {"kind": "ancova", "endpoint": "score", "treated": "drug", "control": "placebo", "at_looks": True}
    more = {"sources": {"sheet": SOURCE}, "analyses": {"means": means}}
    trial = harness.trial(two_arms({"score": SCORE}, main=rule) | more)
    trial.must(202, "POST", "imports", "edc", content=SHEET)
    harness.work()
    alert = next(it["id"] for it in trial.items("alerts", "dsmb") if it["topic"] == "decision")
    pooled, closed = (Html(fetch(trial, report)) for report in cut(trial))
    reports = {it["kind"]: it["id"] for it in trial.items("reports", "dsmb")}
    look, analysis = (Html(fetch(trial, reports[kind])) for kind in ("look", "analysis"))

    dsmb, first_page = harness.console(trial, "dsmb"), closed.text.partition("Contents")[0]
    assert THEN in dsmb.get(f"alerts/{alert}").text
    assert NOW in dsmb.get("overview").text
    assert THEN in first_page
    assert NOW in first_page
    assert THEN in look.text
    assert THEN in analysis.text
    assert "far outside" not in pooled.text + harness.console(trial, "sponsor").get("overview").text

    assert closed.rows("Flow of participants")["An outcome is overdue"][-1] == "1 (12.5%)"
    assert closed.rows("Outcomes recorded", "Score")["Overdue"][-1] == "1 (12.5%)"
    assert "An outcome is overdue, or not yet imported" in analysis.text
