"""The guide's examples, exactly as they are printed."""

import re

import pytest

from support.dose_designs import three_plus_three
from support.fold import Fold
from support.plugins import installed
from support.reference import ROOT
from trialwatch import rules
from trialwatch.protocol.documents import parse_document
from trialwatch.testing import conformance_checks

GUIDE, DOSE_GUIDE = ((ROOT / "docs" / f"writing-a-{it}.md").read_text() for it in ("rule", "dose-design"))


def blocks(language, page=GUIDE):
    return re.findall(rf"(?s)```{language}\n(.*?)```", page)


def kinds_in(page):
    for code in (it for it in blocks("python", page) if "KIND =" in it):
        exec(code, names := {"__name__": __name__})
        yield names["KIND"]


@pytest.fixture(autouse=True)
def _installed():
    with installed(*kinds_in(GUIDE), *kinds_in(DOSE_GUIDE)):
        yield


TWO_STAGE, SERIOUS_EVENTS, DROP_DOSE = (parse_document(it).content for it in blocks("yaml"))
PROTOCOLS = [TWO_STAGE, SERIOUS_EVENTS, DROP_DOSE, three_plus_three(kind="my_three_plus_three")]


@pytest.mark.parametrize(
    ("first", "second", "verdicts"),
    [(1, None, ["futility"]), (2, 3, ["continue", "futility"]), (2, 4, ["continue", "promising"])],
)
def test_the_two_stage_design_rejects_the_drug_at_1_of_10_or_5_of_29(first, second, verdicts):
    fold = Fold(TWO_STAGE | {"endpoints": {"response": {"type": "binary"}}})
    fold.events.group("drug", "response", first, 10)
    if second:
        fold.events.group("drug", "response", second, 19)
    assert [it.verdict for it in fold.looks] == verdicts


def test_the_monitor_closes_the_arm_with_four_serious_events():
    fold = Fold(SERIOUS_EVENTS)
    for closed in [], [], [], ["high"]:
        fold.events.add("adverse_event", fold.events.enrol(arm="high"), term="Sepsis", serious=True)
        assert fold.status.closed_arms == closed


def test_a_dropped_dose_keeps_its_concurrent_controls_and_is_not_dropped_again_once_reopened():
    fold = Fold(DROP_DOSE)
    for arm, responses in ("control", 3), ("low", 0), ("high", 6):
        fold.events.group(arm, "response", responses, 6)
    assert fold.status.closed_arms == ["low"]
    fold.events.day = 10
    for arm in "control", "high":
        fold.events.group(arm, "response", 9, 9)
    assert fold.looks[1].values["rates"] == {"low": [0, 3 / 6], "high": [1, 12 / 15]}
    fold.act("dsmb", "reopen", rule="doses", arm="low")
    fold.events.day = 20
    fold.events.group("low", "response", 0, 18)
    assert [(it.n, it.verdict) for it in fold.looks] == [(18, "drop"), (36, "continue"), (54, "continue")]
    assert fold.status.closed_arms == []


@pytest.mark.slow
@pytest.mark.parametrize("protocol", PROTOCOLS, ids=["looks", "monitor", "arms", "doses"])
def test_each_conforms(protocol):
    for check in conformance_checks(protocol):
        check()


def test_it_describes_every_check_and_names_only_what_is_exported():
    assert all(f"| `{check.__name__}` |" in GUIDE for check in conformance_checks(TWO_STAGE))
    assert set(re.findall(r"\brules\.([A-Z]\w+)", GUIDE)) | {"ReferenceCase", "Tunable"} <= set(rules.__all__)
