"""Times 100,000 BOIN12 trials against drawing their uniforms, and measures the memory of ten million."""

import resource
import statistics
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from trialwatch.conduct.loading import load_protocol
from trialwatch.simulation.study import simulate

RUNS = 9
TRIALS, UNIFORMS, MANY = 100_000, 72, 10_000_000
MOST_TIMES, MOST_MEGABYTES = 20, 500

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


def study(trials: int, pending: str = "wait", **timing: Any) -> Callable[[], object]:
    protocol = load_protocol(
        {
            "id": "benchmark",
            "title": "Simulated trial",
            "doses": [f"level {level}" for level in range(1, 6)],
            "endpoints": {"dlt": {"type": "binary", "window": "45d"}, "response": {"type": "binary", "window": "60d"}},
            "rules": {"dose": RULE | {"pending": pending}},
        }
    )
    return lambda: simulate(protocol, {"scenarios": [SCENARIO | timing]}, trials=trials, seed=1)


def seconds(work: Callable[[], object]) -> float:
    started = time.process_time()
    work()
    return time.process_time() - started


def report(name: str, runs: tuple[float, ...]) -> float:
    median = statistics.median(runs)
    print(f"{name}: median {1000 * median:.1f} ms ({1000 * min(runs):.1f} to {1000 * max(runs):.1f})")
    return median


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
    if ratio > MOST_TIMES or megabytes >= MOST_MEGABYTES:
        sys.exit(1)


if __name__ == "__main__":
    main()
