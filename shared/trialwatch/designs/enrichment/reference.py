"""The reference cases of `enrichment`, which `trialwatch qualify` runs."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any

from trialwatch.protocol_checks.mock_trial import Person
from trialwatch.qualification.cases import Values
from trialwatch.qualification.reference import book, numbered, source_of
from trialwatch.qualification.trials import (
    ARMS,
    by_look,
    looks_on,
    person,
    trial_with,
)
from trialwatch.rules import ReferenceCase


def cases() -> Iterator[ReferenceCase]:
    paths = book("enrichment_paths")

    def participants(case: Any) -> Iterator[Person]:
        before = Counter[tuple[str, str, int]]()
        for look in case["looks"]:
            now = Counter[tuple[str, str, int]]()
            for side, arm in ARMS.items():
                for cell, row in zip(paths["cells"], look[f"counts_{side}"], strict=True):
                    now.update({(arm, cell, level): count for level, count in enumerate(row)})
            yield from (person(y, arm=arm, baseline={"cell": cell}) for arm, cell, y in (now - before).elements())
            before = now

    def run(case: Any) -> Values:
        mock = trial_with(
            {"kind": "enrichment", "endpoint": "y", **ARMS, "subgroups": list(paths["populations"]), **paths["design"]},
            endpoints={"y": {"type": "ordinal", "levels": [*range(7)], "better": "lower"}},
            baseline={"cell": {"type": "category", "levels": paths["cells"]}},
            populations={name: {"cell": {"one_of": cells}} for name, cells in paths["populations"].items()},
        )
        looks = looks_on(mock, participants(case))
        return by_look(looks, "z", "population") | {"verdict": [look.verdict for look in looks]}

    keys = {"z": "z", "population": "decision_population", "verdict": "decision"}
    for number, case in numbered("enrichment_paths", every=5):
        expected = {ours: [look[theirs] for look in case["looks"]] for ours, theirs in keys.items()}
        name = f"enrichment, case {number}: a whole trial"
        yield ReferenceCase(name, source_of("enrichment_paths"), expected, partial(run, case), 1e-6)
