"""Times the bounds of several arms from cold, and the live looks of a simulated trial with four arms and a control."""

import gc
import random
import sys
import time
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from trialwatch.protocol_checks.mock_trial import Person, Report
from trialwatch.qualification.trials import trial_with
from trialwatch.stats.boundaries import Boundary
from trialwatch.stats.many_to_one import ManyToOne

ARMS = ["a", "b", "c", "d"]
BOUNDARY: dict[str, Any] = {"family": "spending_obrien_fleming", "alpha": 0.025, "sided": 1}
ENDPOINTS = {
    "binary": {"type": "binary", "better": "higher"},
    "number": {"type": "number", "better": "higher"},
    "time to event": {"type": "time_to_event", "better": "longer"},
}
EACH = 300
BOUNDS_TARGET, LOOK_TARGET = 1000, 100  # milliseconds


def bounds_from_cold(looks: int) -> float:
    """Each number of looks is solved once, so nothing comes from a cache."""
    started = time.perf_counter()
    ManyToOne.sharing(1, [1] * len(ARMS)).bounds(Boundary(**BOUNDARY), [(it + 1) / looks for it in range(looks)])
    return 1000 * (time.perf_counter() - started)


def live_looks(name: str) -> Iterator[float]:
    """Milliseconds for each entry that gave a decision."""
    rule = {"kind": "multi_arm", "endpoint": "y", "treated": ARMS, "control": "usual", "boundary": BOUNDARY}
    mock = trial_with(rule | {"looks": [100, 200, EACH]}, arms=[*ARMS, "usual"], endpoints={"y": ENDPOINTS[name]})
    rng = random.Random(1)
    for arm in [*ARMS, "usual"] * EACH:
        report = {
            "binary": Report("y", rng.random() < 0.4),
            "number": Report("y", round(rng.gauss(10, 2), 1)),
            "time to event": Report("y", True, timedelta(days=rng.randint(1, 700))),
        }[name]
        before, started = len(mock.decisions), time.perf_counter()
        mock.add(Person(arm=arm, reports=[report]))
        if len(mock.decisions) > before:
            yield 1000 * (time.perf_counter() - started)


def main() -> None:
    gc.freeze()  # as the service does once it has started
    gc.set_threshold(20_000)
    bounds = {looks: bounds_from_cold(looks) for looks in (3, 5, 10)}
    for looks, taken in bounds.items():
        print(f"bounds for {len(ARMS)} arms and {looks} looks, from cold: {taken:.1f} ms")
    slowest = {name: max(live_looks(name)) for name in ENDPOINTS}
    for name, taken in slowest.items():
        print(f"slowest live look, {name}, {EACH * (len(ARMS) + 1):,} participants: {taken:.1f} ms")
    if bounds[3] > BOUNDS_TARGET or max(slowest.values()) > LOOK_TARGET:
        sys.exit(1)


if __name__ == "__main__":
    main()
