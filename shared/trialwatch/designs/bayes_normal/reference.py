"""The reference cases of `bayes_normal`, which `trialwatch qualify` runs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from trialwatch.protocol_checks.mock_trial import Person, Report
from trialwatch.qualification.cases import Values
from trialwatch.qualification.reference import book, numbered, source_of
from trialwatch.qualification.trials import ARMS, BINARY, looks_on, trial_with
from trialwatch.rules import ReferenceCase


def cases() -> Iterator[ReferenceCase]:
    def run(case: Any) -> Values:
        rule = {"kind": "bayes_normal", "endpoint": "y", **ARMS, "adjust_for": "sae", "looks": [10, 20, 30, 42]}
        mock = trial_with(
            rule | {"prior": book("focas_posterior")["priors"][case["prior"]], "efficacy": 0.81, "futility": 0.15},
            endpoints={"y": {"type": "number", "better": "lower"}, "sae": BINARY},
        )
        participants = (
            Person("drug" if treated else "placebo", reports=[Report("sae", bool(sae)), Report("y", y)], site=site)
            for y, treated, site, sae in zip(case["y"], case["treated"], case["site"], case["sae"], strict=True)
        )
        last = looks_on(mock, participants)[-1]
        return {**last.values, "n": last.n, "verdict": last.verdict}

    for number, case in [(number, case) for number, case in numbered("focas_posterior") if case["verdict"]][::3]:
        expected = {"n": len(case["y"]), "p_better": case["p_treated_lower"], "verdict": case["verdict"]}
        yield ReferenceCase(
            f"bayes_normal, case {number}", source_of("focas_posterior"), expected, partial(run, case), 1e-8
        )
