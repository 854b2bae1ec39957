"""Halting rules on CDISC's pilot study. The answers were worked out from its files without trialwatch."""

import pytest

from support.halting import halting
from support.reference import sample
from trialwatch.cli.files import ReadOptions
from trialwatch.cli.replaying import Replaying
from trialwatch.conduct.loading import load_protocol

LIVER = [
    {"analyte": ["ALT", "AST"], "times_upper_limit": {"at_least": 3}},
    {"analyte": ["BILI"], "times_upper_limit": {"at_least": 2}},
]
RELATED = {"grade": {"at_least": 3}, "relation": {"one_of": ["POSSIBLE", "PROBABLE"]}}


@pytest.mark.slow
def test_the_pilot_studys_rules_fire_on_the_right_participants_and_days():
    arm = {"column": "ARMCD", "codes": {"Pbo": "placebo", "Xan_Lo": "low", "Xan_Hi": "high"}}
    protocol = {"id": "pilot", "title": "CDISC pilot", "arms": ["placebo", "low", "high"]}
    protocol |= {"endpoints": {"adas_cog": {"type": "number"}}, "sources": {"sponsor": {"format": "sdtm", "arm": arm}}}
    rules = {
        "same_event": halting(adverse_event=RELATED, same="term", at_least=3),
        "liver": halting(laboratory={"all": LIVER, "within": "30d"}),
        "hys_law": halting(laboratory="hys_law"),
    }
    files = [sample(f"edc/sdtm/pilot/{name}") for name in ("dm.xpt", "ae.xpt", "lb.csv")]
    decisions = Replaying(files, ReadOptions()).fold(load_protocol(protocol | {"rules": rules})).decisions
    first = {it.rule: it for it in reversed(decisions)}
    assert {name: (it.at.date().isoformat(), it.values["participants"]) for name, it in first.items()} == {
        "same_event": ("2013-03-16", ["01-703-1086", "01-703-1119", "01-718-1079"]),
        "liver": ("2014-01-23", ["01-705-1186"]),
    }
    assert "3 with application site irritation" in first["same_event"].reason
