"""The reference cases of `multi_arm`, which `trialwatch qualify` runs."""

from collections.abc import Iterator
from functools import partial

from trialwatch.qualification.cases import Values
from trialwatch.qualification.trials import BINARY, by_look, looks_on, trial_with, with_events
from trialwatch.rules import ReferenceCase

_SOURCE = "R's mvtnorm 1.1.3, by Miwa's algorithm"

# Treated arms, the control's size over theirs, the controls at each look, the family, and the bounds.
_CASES = [
    (2, 1, [20, 40, 60], "spending_obrien_fleming", [3.88, 2.7334, 2.2469]),
    (3, 2, [36, 60], "spending_pocock", [2.5005, 2.6393]),
]


def cases() -> Iterator[ReferenceCase]:
    for arms, control_share, looks, family, bounds in _CASES:
        run = partial(_bounds_used, list("ABC"[:arms]), control_share, looks, family)
        yield ReferenceCase(f"multi_arm: bounds of {family} for {arms} arms", _SOURCE, {"bound": bounds}, run, 1e-3)


def _bounds_used(treated: list[str], control_share: int, looks: list[int], family: str) -> Values:
    rule = {"kind": "multi_arm", "endpoint": "y", "treated": treated, "control": "usual", "looks": looks}
    shares = dict.fromkeys(treated, 1) | {"usual": control_share}
    mock = trial_with(
        rule | {"ratio": shares, "boundary": {"family": family, "alpha": 0.025, "sided": 1}},
        arms=list(shares),
        endpoints={"y": BINARY | {"better": "higher"}},
    )
    steps = [(size - before) // control_share for before, size in zip([0, *looks], looks, strict=False)]
    people = (it for n in steps for arm, share in shares.items() for it in with_events(n // 2, n * share, arm=arm))
    return by_look(looks_on(mock, people), "bound")
