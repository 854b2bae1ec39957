"""The PBS trial's utilities at 12 months, against R: coef_test(lm(e ~ trt), vcov = "CR2", cluster = site)."""

import csv

import pytest

from support.clusters import by_site, clustered
from support.fold import Fold
from support.reference import sample
from trialwatch.analysis.data import Data
from trialwatch.analysis.running import run_analyses


def test_a_look_and_an_adjusted_analysis_of_23_sites():
    rows = list(csv.DictReader(sample("trials/pbs.csv").read_text().splitlines()))
    utility = {(it["id"], it["time"]): float(it["e"]) for it in rows if it["e"] not in ("", "NA")}
    main = {"kind": "ancova", "endpoint": "score", "treated": "drug", "control": "placebo", "adjust_for": ["before"]}
    more = {"baseline": {"before": {"type": "number"}}, "populations": {}, "analyses": {"main": main}}
    fold = Fold(by_site({"rule": clustered([228], endpoint="score")}, **more))
    for row in (it for it in rows if it["time"] == "1"):
        before = {"before": utility[row["id"], "1"]} if (row["id"], "1") in utility else {}
        who = fold.events.enrol(arm="drug" if row["trt"] == "2" else "placebo", site=row["site"], baseline=before)
        if (row["id"], "3") in utility:
            fold.events.outcome(who, "score", utility[row["id"], "3"])
    (look,) = fold.looks
    assert [look.values[it] for it in ("t", "df", "icc")] == pytest.approx([2.78052566, 15.46036601, 0.04751432621])
    found = run_analyses(Data.of(fold.trial, fold.decisions), ["main"])["main"].values
    figures = found["effect"]["estimate"], found["effect"]["se"], found["df"]
    assert figures == pytest.approx((0.0914424963, 0.0481317684, 15.56006882))
