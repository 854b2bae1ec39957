"""`trialwatch simulate`."""

import json
from collections.abc import Collection, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from pathlib import Path

from trialwatch.cli.files import check_writable, protocol_at, protocol_text_at, scenarios_at, write_file
from trialwatch.cli.output import Failed, blaming, say_lines
from trialwatch.cli.progress_line import showing_progress
from trialwatch.protocol.events import as_json as event_json
from trialwatch.reports.text import as_text
from trialwatch.simulation.players import Player
from trialwatch.simulation.report import report_of
from trialwatch.simulation.study import simulate, simulated_trial


def simulate_protocol(
    name: str,
    file: Path | None,
    *,
    trials: int | None,
    seed: int,
    only: Collection[str],
    jobs: int,
    workers: bool,
    as_json: bool,
    html: Path | None,
) -> None:
    protocol = protocol_at(name)
    path, scenarios = scenarios_at(file, name)
    check_writable(html)
    trials = trials or (1_000 if protocol.arms else 10_000)  # a trial with arms takes far longer to play
    with _player(name, workers) as player, blaming(path), showing_progress("Simulating", also_in_a_log=True) as tell:

        def progress(done: int, total: int) -> None:
            tell(f"{done:,} of {total:,} trials")

        study = simulate(
            protocol, scenarios, trials=trials, seed=seed, only=only, jobs=jobs, progress=progress, player=player
        )
    if as_json:
        print(json.dumps(study.as_json(), indent=1, allow_nan=False))
    else:
        say_lines(as_text(report_of(study, plots=False)).splitlines())
    if html:
        from trialwatch.reports.html import as_html

        write_file(html, as_html(report_of(study, plots=True)))


def write_one_trial(name: str, file: Path | None, out: Path, *, seed: int, scenario: str | None) -> None:
    protocol = protocol_at(name)
    path, scenarios = scenarios_at(file, name)
    with blaming(path):
        events = simulated_trial(protocol, scenarios, seed=seed, scenario=scenario)
    write_file(out, "".join(f"{json.dumps(event_json(event))}\n" for event in events).encode())


@contextmanager
def minding_killed_processes() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor:
        raise Failed("a process was killed, perhaps for want of memory; try fewer --jobs") from None


@contextmanager
def _player(protocol: str, workers: bool) -> Iterator[Player | None]:
    if not workers:
        with minding_killed_processes():
            yield None
        return
    from trialwatch.operations.core.settings import Settings
    from trialwatch.worker.simulations import StudyFailed, on_workers

    try:
        yield on_workers(Settings.from_environment().broker, protocol_text_at(protocol))
    except StudyFailed as error:
        raise Failed(str(error)) from None
