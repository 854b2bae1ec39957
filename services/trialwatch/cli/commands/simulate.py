"""Find a protocol's operating characteristics."""

import json
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from trialwatch.cli.files import check_writable, protocol_at, protocol_text_at, scenarios_at, write_file
from trialwatch.cli.options import AsJson, Jobs, ProtocolName, Scenarios
from trialwatch.cli.output import Failed, blaming, complain, minding_killed_processes, say_lines
from trialwatch.cli.progress_line import showing_progress
from trialwatch.protocol.events import as_json as event_json
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.problems import InvalidInput
from trialwatch.reports.document import Document
from trialwatch.reports.text import as_text
from trialwatch.simulation.blind_spots import said_once
from trialwatch.simulation.comparison import compare
from trialwatch.simulation.comparison import report as side_by_side
from trialwatch.simulation.comparison.comparable import check_comparable, common_target
from trialwatch.simulation.players import Player
from trialwatch.simulation.report import report_of
from trialwatch.simulation.scenarios import Source
from trialwatch.simulation.study import simulate, simulated_trial, warnings_of, why_slow


def command(
    protocol: ProtocolName,
    scenarios: Scenarios = None,
    trials: Annotated[
        int | None,
        Option(
            min=1,
            help="Trials for each scenario.  [default: 10,000; 1,000 with arms or --versus; 100 with a halting rule]",
        ),
    ] = None,
    seed: Annotated[int, Option(min=0, help="The same seed gives the same figures, however they are shared out.")] = 1,
    only: Annotated[
        list[str] | None, Option(metavar="NAME", help="Simulate only this scenario. May be repeated.")
    ] = None,
    jobs: Jobs = 1,
    workers: Annotated[bool, Option("--workers", help="Use the Celery workers on TRIALWATCH_REDIS_URL.")] = False,
    as_json: AsJson = False,
    html: Annotated[Path | None, Option(metavar="FILE", help="Also write a report with plots.")] = None,
    one_trial: Annotated[
        Path | None, Option(metavar="FILE", help="Instead, write one simulated trial of the first scenario as events.")
    ] = None,
    live: Annotated[
        bool, Option("--live", help="Play every trial with the live engine, and use no fast path.")
    ] = False,
    versus: Annotated[
        list[str] | None,
        Option(metavar="PROTOCOL", help="Put this design beside the first, on the same participants. May be repeated."),
    ] = None,
    target: Annotated[
        float | None,
        Option(metavar="RATE", help="With --versus, the toxicity of the true MTD.  [default: the designs' target]"),
    ] = None,
) -> None:
    if versus and (one_trial or workers):
        raise typer.BadParameter("it cannot be used with --one-trial or --workers", param_hint="--versus")
    if target is not None and not versus:
        raise typer.BadParameter("it is only for designs side by side; add --versus", param_hint="--target")
    if one_trial:
        if trials or as_json or html or workers or len(only or ()) > 1:
            raise typer.BadParameter(
                "it writes events of one scenario, and takes only --seed and one --only", param_hint="--one-trial"
            )
        _write_one_trial(protocol, scenarios, one_trial, seed=seed, scenario=only[0] if only else None, live=live)
        return
    designs = _designs([protocol, *(versus or [])])
    if versus:
        check_comparable(designs)
        target = common_target(designs, target)
    path, written = scenarios_at(scenarios, protocol)
    check_writable(html)
    trials = trials or min(_default_trials(it, compared=bool(versus)) for it in designs.values())
    options: dict[str, Any] = {"trials": trials, "seed": seed, "only": only or [], "jobs": jobs, "fast_path": not live}
    slow = [
        f"{name} is slow, because {why}" for name, it in designs.items() for why in _why_slow(it, written, only or [])
    ]
    if versus:
        with minding_killed_processes(), blaming(path), _progress(slow) as progress:
            comparison = compare(designs, written, target=target, progress=progress, **options)
        for warning in side_by_side.warnings_in(comparison):
            complain(f"warning: {warning}")
        _show(comparison.as_json() if as_json else None, partial(side_by_side.report_of, comparison), html)
        return
    (loaded,) = designs.values()
    with blaming(path):
        _warn(warnings_of(loaded, written, only or []))
    with _player(protocol, workers) as player, blaming(path), _progress(slow) as progress:
        study = simulate(loaded, written, progress=progress, player=player, **options)
    _show(study.as_json() if as_json else None, partial(report_of, study), html)


def _designs(names: Sequence[str]) -> dict[str, Protocol]:
    """Each goes by the name of its file, because copies of one protocol often keep its `id`."""
    if twice := next((it for it in names if names.count(it) > 1), None):
        raise typer.BadParameter(f"{twice} is named twice; name each design once", param_hint="--versus")
    stems = [Path(name).stem for name in names]
    return dict(zip(stems if len(set(stems)) == len(stems) else names, map(protocol_at, names), strict=True))


def _why_slow(protocol: Protocol, written: Source, only: Sequence[str]) -> list[str]:
    try:
        return why_slow(protocol, written, only)
    except InvalidInput:  # the simulation refuses it, and says which design it concerns
        return []


@contextmanager
def _progress(slow: Sequence[str]) -> Iterator[Callable[[int, int], None]]:
    started = time.monotonic()
    doing = f"Simulating ({slow[0]})" if slow else "Simulating"
    with showing_progress(doing, also_in_a_log=True) as tell:

        def progress(done: int, total: int) -> None:
            left = (time.monotonic() - started) * (total / done - 1)
            tell(f"{done:,} of {total:,} trials, about {_roughly(left)} left")

        yield progress


def _show(content: dict[str, Any] | None, report: Callable[..., Document], html: Path | None) -> None:
    """The JSON `content` if there is any, or else the report as text."""
    if content:
        print(json.dumps(content, indent=1, allow_nan=False))
    else:
        say_lines(as_text(report(plots=False)).splitlines())
    if html:
        from trialwatch.reports.html import as_html

        write_file(html, as_html(report(plots=True)))


def _default_trials(protocol: Protocol, *, compared: bool) -> int:
    """A trial with arms takes far longer to play, and one with a halting rule is played event by event."""
    if any(rule.kind == "halting" and not rule.retired for rule in protocol.rules.values()):
        return 100
    return 1_000 if protocol.arms or compared else 10_000


def _warn(warnings: Mapping[str, Sequence[str]]) -> None:
    for warning in said_once(warnings):
        complain(f"warning: {warning}")


def _roughly(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.0f} h"


def _write_one_trial(name: str, file: Path | None, out: Path, *, seed: int, scenario: str | None, live: bool) -> None:
    protocol = protocol_at(name)
    path, scenarios = scenarios_at(file, name)
    with blaming(path):
        events = simulated_trial(protocol, scenarios, seed=seed, scenario=scenario, fast_path=not live)
    warnings = warnings_of(protocol, scenarios)
    played = scenario or next(iter(warnings))
    _warn({played: warnings[played]})
    write_file(out, "".join(f"{json.dumps(event_json(event))}\n" for event in events).encode())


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
