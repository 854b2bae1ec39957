"""The reference cases of `boin12`, which `trialwatch qualify` runs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from trialwatch.qualification.cases import Values
from trialwatch.qualification.reference import book, numbered, source_of
from trialwatch.qualification.trials import BINARY, decision_after, doses, trial_with
from trialwatch.rules import ReferenceCase


def cases() -> Iterator[ReferenceCase]:
    def run(design: Any, case: Any) -> Values:
        rule = {"kind": "boin12", "toxicity": "y", "efficacy": "response", "max_participants": 120}
        rule |= {"toxicity_limit": design["phi_t"], "toxicity_cutoff": design["c_t"], "n_star": design["n_star"]}
        rule |= {"efficacy_limit": design["phi_e"], "efficacy_cutoff": design["c_e"], "explore_at": design["n_explore"]}
        rule |= {"start_dose": int(case["history"][0]), "cohort_size": case["cohort_size"]}
        utilities = {"efficacy_only": "u_eff_only", "both": "u_both", "neither": "u_neither"}
        utilities |= {"toxicity_only": "u_tox_only"}
        settings = rule | {"utilities": {name: design[key] for name, key in utilities.items()}}
        mock = trial_with(settings, doses=doses(design["n_doses"]), endpoints={"y": BINARY, "response": BINARY})
        return decision_after(mock, case["history"]).values

    designs, source = book("boin12_app_decisions")["designs"], source_of("boin12_app_decisions")
    for number, case in numbered("boin12_app_decisions", every=7):
        expected = {key: case[key] for key in ("next_dose", "admissible", "desirability")}
        name = f"boin12, case {number}: after {case['history']}"
        yield ReferenceCase(name, source, expected, partial(run, designs[case["design"]], case), 1e-6)
