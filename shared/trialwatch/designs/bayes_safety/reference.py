"""The reference cases of `bayes_safety`, which `trialwatch qualify` runs."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from trialwatch.qualification.cases import Values
from trialwatch.qualification.reference import numbered, source_of
from trialwatch.qualification.trials import looks_on, safety_participants, safety_rule, trial_with
from trialwatch.rules import ReferenceCase


def cases() -> Iterator[ReferenceCase]:
    def run(case: Any) -> Values:
        return looks_on(trial_with(safety_rule(case)), safety_participants(case))[-1].values

    small = [(number, case) for number, case in numbered("safety_two_step") if 0 < case["n_e"] * case["n_m"] < 4000]
    for number, case in small[::4]:
        counts = f"{case['events_e']}/{case['n_e']} against {case['events_m']}/{case['n_m']}"
        expected = {key: case[key] for key in ("p_limit", "p_excess")}
        yield ReferenceCase(
            f"bayes_safety, case {number}: {counts}", source_of("safety_two_step"), expected, partial(run, case), 1e-8
        )
