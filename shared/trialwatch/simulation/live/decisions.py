"""What can be said of any kind's decisions: what they closed, and the values of the last one."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from trialwatch.protocol.model import Protocol
from trialwatch.simulation.live.run import Run
from trialwatch.simulation.simulator import Observed, Quantity


def closures(protocol: Protocol, runs: Sequence[Run], section: str) -> Iterator[Observed]:
    for kind, labels in ("arm", protocol.arms), ("population", protocol.populations):
        if labels:
            quantity = Quantity((f"{kind}s_closed",), "Closed", "percent", section, kind.capitalize(), tuple(labels))
            yield Observed(quantity, np.array([[(kind, it) in run.closed for it in labels] for run in runs]))


def last_values(rules: Iterable[str], runs: Sequence[Run]) -> Iterator[Observed]:
    """A yes is counted among all trials, so that an arm which was dropped on the way does not gain power by it."""
    for rule in rules:
        found = [dict(_flattened(_last(rule, run))) for run in runs]
        path, section = ("rules", rule, "last_decision"), f"Rule {rule}, at its last decision"
        for name in dict.fromkeys(name for values in found for name in values):
            values = [it.get(name) for it in found]
            if any(isinstance(it, bool) for it in values):
                quantity = Quantity((*path, "yes", name), name, "percent", section, sparse=True)
                yield Observed(quantity, np.array([it is True for it in values]))
            numbers = np.array([None if isinstance(it, bool) else it for it in values], float)
            if np.isfinite(numbers).any():
                yield Observed(Quantity((*path, "mean", name), f"{name}, mean where given", "mean", section), numbers)


def _last(rule: str, run: Run) -> Mapping[str, Any]:
    """A look stands as it was first taken."""
    return next((it.values for it in reversed(run.decisions) if it.rule == rule and not it.supersedes), {})


def _flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, float]]:
    """With a dot for each level. A list of names, such as of arms, is a yes for each."""
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif isinstance(value, list | tuple):
            yield from ((f"{prefix}{key}.{it}", True) for it in value if isinstance(it, str))
        elif isinstance(value, int | float):
            yield f"{prefix}{key}", value
