"""Times the entry that takes the first look of the example `vaccine`, on simulated trials of several sizes."""

import sys
import time
from datetime import UTC, datetime, timedelta
from importlib.resources import files
from itertools import count
from random import Random

import yaml

from trialwatch.conduct.loading import load_protocol
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.events import Enrolment, Outcome

START = datetime(2025, 1, 1, tzinfo=UTC)
NOW = START + timedelta(days=150)
SIZES = 2_000, 10_000, 43_000


def before_the_look(size: int) -> tuple[Trial, Outcome]:
    """A trial that enrolled for 100 days and has heard of everyone, and the case that brings its first look."""
    content = yaml.safe_load((files("trialwatch.protocol") / "examples" / "vaccine.yaml").read_text())
    del content["allocation"], content["blinding"]
    trial, draw, ids = Trial(load_protocol(content)), Random(1), map(str, count())
    cases = content["rules"]["efficacy"]["looks"][0]
    for number in range(size):
        arm, at = content["arms"][number % 2], START + timedelta(days=draw.randrange(100))
        trial.apply(Enrolment(id=next(ids), participant=f"P{number}", arm=arm, occurred_at=at), NOW)
    *others, last = (
        Outcome(id=next(ids), participant=f"P{it}", endpoint="disease", value=it >= size - cases, occurred_at=NOW)
        for it in range(size)
    )
    for report in others:
        trial.apply(report, NOW)
    return trial, last


def main() -> None:
    for size in map(int, sys.argv[1:] or SIZES):
        trial, case = before_the_look(size)
        started = time.process_time()
        outputs = trial.apply(case, NOW)
        looked = time.process_time()
        trial.rules["efficacy"].view()
        viewed = time.process_time()
        assert any(isinstance(it, Decision) for it in outputs)
        print(f"{size:,}: look {1000 * (looked - started):.0f} ms, running view {1000 * (viewed - looked):.0f} ms")


if __name__ == "__main__":
    main()
