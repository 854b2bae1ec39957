"""Times the slowest look of each example, by playing its simulated trial and folding the log again."""

import io
import tempfile
import time
from contextlib import closing, redirect_stdout
from pathlib import Path

from trialwatch.cli.client import Client
from trialwatch.cli.commands.demo.cast import Cast
from trialwatch.cli.commands.demo.stories import STORIES
from trialwatch.cli.commands.demo.trial import DemoTrial
from trialwatch.cli.runtime.scratch import scratch_service
from trialwatch.conduct.loading import logged_protocol
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.verification import Export
from trialwatch.operations.core.logged import input_of


def deciding_entries(export: Path) -> list[float]:
    """Milliseconds for each entry that gave a decision, with all else that the entry set off. Caches start cold."""
    first, *entries = Export(export.read_bytes().splitlines())
    trial, times = Trial(logged_protocol(first.content()["data"])), []
    for entry in entries:
        if given := input_of(entry):
            started = time.perf_counter()
            outputs = trial.apply(given, entry.recorded_at)
            if any(isinstance(output, Decision) for output in outputs):
                times.append(1000 * (time.perf_counter() - started))
    return sorted(times)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        with (
            scratch_service(Path(folder), "token") as (_, url),
            Client(url) as client,
            closing(Cast(url, Path(folder))) as cast,
            redirect_stdout(io.StringIO()),
        ):
            for name, story in STORIES.items():
                story(stage := DemoTrial(client, cast, "token", Path(folder), name))
                stage.verify_log()
        for name in STORIES:
            times = deciding_entries(Path(folder) / f"{name}-simulated.jsonl")
            median, slowest = times[len(times) // 2], times[-1]
            print(f"{name}: {len(times)} deciding entries, median {median:.1f} ms, slowest {slowest:.1f} ms")


if __name__ == "__main__":
    main()
