"""Trials whose weights or totals by arm go opposite ways. `test_blinding` walks every other route."""

import re
from contextlib import closing
from random import Random

import pytest

from support.blind import allocate, arms_of, double_blind, load, without_arms
from support.harness import Harness
from support.reports import cut, fetch
from support.trials import Events, two_arms
from support.walk import _RANDOM
from support.weights import weighing
from trialwatch.ledger.verification import Export
from trialwatch.operations.engine.recompute import Reproduced, recompute

BLINDED = ("site", "data_manager", "sponsor")
ROUTES = ("status", "decisions", "alerts", "audit", "reports", "kits/stock")


def conducted(harness, responders):
    """What each blinded role is answered, with each kit's number left out; and the arms that were drawn."""
    rule = weighing(control=None, control_share=None, burn_in=20, update_every=10)
    protocol = double_blind({"method": "simple"}, weights=rule) | {"clock": "occurred", "practice_seed": "one"}
    trial, events = harness.trial(protocol, "adaptive"), Events()
    for place in range(30):
        well = place % 2 == 1
        events.outcome(events.enrol(arm="drug" if well == (responders == "drug") else "placebo"), "well", well)
    events, arms = without_arms(events)
    trial.post(events)
    load(trial, arms)
    packed = Random(1).sample(["drug", "placebo"] * 10, 20)
    kits = "".join(f"KIT{number:04},{arm},01\n" for number, arm in enumerate(packed))
    trial.must(201, "POST", "kits", "pharmacist", content=f"number,arm,site\n{kits}")
    seen = [str(allocate(trial, "N1", "N2", "N3", "N4"))]
    for role in BLINDED:
        replies = (trial.call("GET", route, role) for route in ROUTES)
        seen += [f"{it.status_code} {it.text}" for it in replies]
    draws = [it["data"]["draw"] for it in trial.logged("allocation")]
    assert {it["chances"][responders] for it in draws} == {0.95}
    decisions = len(trial.items("decisions"))
    assert recompute(Export(trial.export().splitlines())) == Reproduced(decisions=decisions, allocations=4)
    return [re.sub(r"KIT\d{4}", "a kit", _RANDOM.sub("", it)) for it in seen], arms_of(trial)["N1"]


@pytest.mark.slow
def test_no_answer_to_a_blinded_role_tells_them_apart_and_each_log_recomputes(tmp_path_factory):
    key, found = tmp_path_factory.mktemp("key") / "key.pem", {}
    for arm in ("drug", "placebo"):
        with closing(Harness(tmp_path_factory.mktemp(arm), signing_key_file=key)) as harness:
            found[arm], drawn = conducted(harness, arm)
        assert drawn == arm
    assert found["drug"] == found["placebo"]


@pytest.mark.slow
def test_in_an_open_label_trial_no_overview_or_open_report_totals_by_arm(tmp_path_factory):
    key, found = tmp_path_factory.mktemp("key") / "key.pem", []
    rule = weighing(control=None, control_share=None, burn_in=20)
    protocol = two_arms(weights=rule) | {"allocation": {"method": "simple"}, "clock": "occurred"}
    for on_drug in (6, 17):
        with closing(Harness(tmp_path_factory.mktemp("open"), signing_key_file=key)) as harness:
            trial, events = harness.trial(protocol, "adaptive"), Events()
            for place in range(24):
                name = events.enrol(arm="drug" if place < on_drug else "placebo", site="01")
                events.outcome(name, "well", place < 9)
            trial.post(events)
            seen = [fetch(trial, cut(trial)[0], who="sponsor").decode()]
            for role in BLINDED:
                member = harness.console(trial, role)
                seen += [member.http.get(f"/console/trials/adaptive/{it}").text for it in ("overview", "sites")]
                seen += [trial.call("GET", route, role).text for route in ROUTES]
            found.append([_RANDOM.sub("", it) for it in seen])
    assert found[0] == found[1]
