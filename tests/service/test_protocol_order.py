"""The log sorts every key, but people read rules, endpoints and fields in the order of their protocol."""

from support.trials import harmful, safety, two_arms

PROTOCOL = two_arms({"ache": {"type": "binary"}}, zeta=safety(), alpha=safety(cutoff=0.9), mid=safety(cutoff=0.8)) | {
    "baseline": {"weight": {"type": "number"}, "age": {"type": "number"}}
}


def test_routes_keep_the_order_of_the_file_also_after_an_amendment(harness):
    trial = harness.trial(PROTOCOL)
    protocol = trial.must(200, "GET", "", "site")["protocol"]
    assert [list(protocol[it]) for it in ("endpoints", "baseline")] == [["bleed", "well", "ache"], ["weight", "age"]]
    assert list(trial.status()["rules"]) == list(protocol["rules"]) == ["zeta", "alpha", "mid"]
    amended = PROTOCOL | {"id": trial.id, "rules": {"new": safety()} | PROTOCOL["rules"]}
    trial.must(201, "POST", "amendments", "statistician", json={"protocol": amended, "reason": "one more"})
    assert trial.call("POST", "amendments/amendment-1/approval", "sponsor", json={"reason": "agreed"}).is_success
    assert list(trial.status()["rules"]) == ["new", "zeta", "alpha", "mid"]


def test_the_order_of_the_file_changes_no_decision(harness):
    logs = []
    for rules in (PROTOCOL["rules"], dict(reversed(PROTOCOL["rules"].items()))):
        trial = harness.trial(PROTOCOL | {"rules": rules})
        trial.post(harmful())
        logs.append([(it["id"], it["reason"]) for it in trial.items("decisions")])
    assert logs[0] == logs[1] != []
