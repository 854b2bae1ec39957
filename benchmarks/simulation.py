"""Times 100,000 BOIN12 trials against drawing their uniforms, and measures the memory of ten million.

Then gives trials a second by the fast paths and by the live engine. `--both-ways` does only that.
"""

import resource
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from trialwatch.conduct.loading import load_protocol
from trialwatch.protocol.examples import example_scenarios, example_text
from trialwatch.protocol.model import Protocol
from trialwatch.simulation.scenarios import written_scenarios
from trialwatch.simulation.study import simulate

RUNS = 9
TRIALS, UNIFORMS, MANY = 100_000, 72, 10_000_000
MOST_TIMES, MOST_MEGABYTES = 20, 500
EXAMPLES, LEAST_SECONDS = ("rapid-save", "nsclc", "focas", "select2", "escape", "ist"), 1

# The design of Lin et al. (2020), in the first scenario of Zhou et al. (2022).
RULE = {
    "kind": "boin12",
    "toxicity": "dlt",
    "efficacy": "response",
    "toxicity_limit": 0.35,
    "efficacy_limit": 0.25,
    "toxicity_cutoff": 0.95,
    "efficacy_cutoff": 0.9,
    "utilities": {"efficacy_only": 100, "both": 60, "neither": 40, "toxicity_only": 0},
    "start_dose": 1,
    "cohort_size": 3,
    "n_star": 6,
    "explore_at": 9,
    "max_participants": 36,
    "notify": ["dsmb"],
}
SCENARIO = {"name": "s1", "toxicity": [0.05, 0.12, 0.27, 0.35, 0.5], "efficacy": [0.2, 0.35, 0.36, 0.37, 0.38]}


def design(pending: str = "wait") -> Protocol:
    return load_protocol(
        {
            "id": "benchmark",
            "title": "Simulated trial",
            "doses": [f"level {level}" for level in range(1, 6)],
            "endpoints": {"dlt": {"type": "binary", "window": "45d"}, "response": {"type": "binary", "window": "60d"}},
            "rules": {"dose": RULE | {"pending": pending}},
        }
    )


def study(trials: int, pending: str = "wait", **timing: Any) -> Callable[[], object]:
    protocol = design(pending)
    return lambda: simulate(protocol, {"scenarios": [SCENARIO | timing]}, trials=trials, seed=1)


def seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def report(name: str, runs: tuple[float, ...]) -> float:
    median = statistics.median(runs)
    print(f"{name}: median {1000 * median:.1f} ms ({1000 * min(runs):.1f} to {1000 * max(runs):.1f})")
    return median


def trials_a_second(protocol: Protocol, scenario: dict[str, Any], *, fast_path: bool) -> float:
    """Of a whole study, in which each of several rules is also played alone. A live `ist` is a single trial."""
    play = partial(simulate, protocol, {"scenarios": [scenario]}, seed=1, fast_path=fast_path)
    if fast_path:
        play(trials=1)  # to fill the caches
    trials = 1
    while (taken := seconds(partial(play, trials=trials))) < LEAST_SECONDS:
        trials *= 3
    return trials / taken


def both_ways() -> None:
    studies = {"boin12": (design(), SCENARIO)}
    for name in EXAMPLES:
        protocol = load_protocol(example_text(name))
        studies[name] = protocol, written_scenarios(example_scenarios(name), protocol)[0]
    for name, (protocol, scenario) in studies.items():
        fast, live = (trials_a_second(protocol, scenario, fast_path=it) for it in (True, False))
        print(f"{name}: {fast:,.0f} trials a second by the fast paths, and {live:.3g} by the live engine", flush=True)


def main() -> None:
    # Memory comes first, so that the peak is not that of the uniforms.
    taken = seconds(study(MANY))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{MANY:,} trials: {taken:.1f} s; the process peaked at {megabytes:.0f} MB, against {MOST_MEGABYTES}")

    # The uniforms fill an array that is already in memory, so NumPy is not charged for page faults.
    rng, uniforms, trials = np.random.default_rng(1), np.ones((TRIALS, UNIFORMS)), study(TRIALS)
    drawn, played = zip(
        *((seconds(lambda: rng.random(out=uniforms)), seconds(trials)) for _ in range(RUNS)), strict=True
    )
    ratio = report(f"{TRIALS:,} trials", played) / report(f"{TRIALS:,} x {UNIFORMS} uniforms", drawn)
    print(f"{ratio:.1f} times as long, against a target of at most {MOST_TIMES}")

    for pending in ("wait", "impute"):
        taken = seconds(study(TRIALS, pending, accrual={"participants": 3, "per": "30d"}))
        print(f"{TRIALS:,} trials with an accrual rate and `pending: {pending}`: {taken:.1f} s")
    both_ways()
    if ratio > MOST_TIMES or megabytes >= MOST_MEGABYTES:
        sys.exit(1)


if __name__ == "__main__":
    both_ways() if "--both-ways" in sys.argv else main()
