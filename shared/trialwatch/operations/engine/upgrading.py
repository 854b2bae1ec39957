"""Brings a trial that an earlier release conducted under this release's corrections, or says what that would do."""

from collections.abc import Iterator
from dataclasses import dataclass

from sqlmodel import col

from trialwatch.conduct.inputs import Upgrade
from trialwatch.conduct.outputs import Decision, Notice
from trialwatch.conduct.plugins import as_logged, builds_in
from trialwatch.conduct.runner import SOFTWARE_VERSION
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.entries import Draft
from trialwatch.ledger.log import Log
from trialwatch.operations.alerts.raising import raise_alerts
from trialwatch.operations.core.long_reads import fold_again
from trialwatch.operations.core.service import Service, Transaction
from trialwatch.protocol.errata import ERRATA, Erratum
from trialwatch.rules.registry import Build, KindUnavailable
from trialwatch.storage.tables import Entry


@dataclass(frozen=True, slots=True)
class Forecast:
    """What the corrections would do to one trial. An operator reads this, so it names no rule and no verdict."""

    trial: str
    decides: bool = False  # a verdict changes, or a decision that was missed is taken
    holds: bool = False
    restates: bool = False  # a decision is superseded by one with the same verdict
    alerted: tuple[str, ...] = ()
    fault: str | None = None

    @property
    def touched(self) -> bool:
        return bool(self.decides or self.holds or self.alerted or self.fault)


def log_upgrade(transaction: Transaction) -> None:
    """Whatever is logged after this is folded with every correction."""
    transaction.log.lock()
    if lacking := _lacking_in(transaction.log):
        transaction.append([Draft("upgrade", data={"corrections": lacking, "software_version": SOFTWARE_VERSION})])


def log_new_builds(service: Service, transaction: Transaction, builds: dict[str, Build]) -> None:
    """A plug-in that keeps its version claims to decide as before. People are told, and a rebuild tests the claim."""
    if plugins := {kind: build for kind, build in builds.items() if build.package}:
        _refuse_if_overtaken(service, transaction.log, plugins)
        named = "; ".join(f"{kind}, now from {build.package}" for kind, build in plugins.items())
        message = (
            f"The code of a kind of rule has changed, though its version has not: {named}. The trial is being rebuilt "
            "from its log, and enrolment will be held if a past decision comes out otherwise."
        )
        transaction.append([Draft("plugin_changed", data={"kinds": as_logged(plugins)}, reason=message)])
        raise_alerts(transaction, [Notice("plugin_changed", "urgent", ("statistician",), message)])


def _refuse_if_overtaken(service: Service, log: Log, installed: dict[str, Build]) -> None:
    """Or two processes with different code would take turns to rebuild the trial, and neither might finish."""
    latest = log.latest("plugin_changed")
    if latest is None or latest.recorded_at <= service.started_at:
        return
    for kind, build in builds_in(latest.content()["data"]).items():
        if (ours := installed.get(kind, build)) != build:
            wanted = f"the newer code of {build.package}" if ours.package == build.package else build.package
            raise KindUnavailable(
                f"This trial has changed to other code of the kind of rule {kind} since this process started. "
                f"Install {wanted} wherever trialwatch runs, and start again."
            )


def forecasts(service: Service) -> Iterator[Forecast]:
    """It reads only the logs, whose table no migration changes, and writes nothing."""
    for name in service.trials():
        with service.reading(name) as log:
            lacking = _lacking_in(log)
        try:
            yield _forecast(_folded(service, name)) if lacking else Forecast(name)
        except (ValueError, LookupError, TypeError, KindUnavailable) as error:
            yield Forecast(name, fault=type(error).__name__)


def _lacking_in(log: Log) -> list[Erratum]:
    entries = (*log.read(col(Entry.kind) == "seed", limit=1), *log.of_kind("upgrade"))
    known = {name for entry in entries for name in entry.content()["data"].get("corrections", ())}
    return [name for name in ERRATA if name not in known]


def _folded(service: Service, name: str) -> Trial:
    with service.reading(name) as log:
        trial, end = Trial(service.protocol(log, 1)), log.end()
    fold_again(service, trial, 0, end)
    return trial


def _forecast(trial: Trial) -> Forecast:
    outputs = trial.apply(Upgrade(), trial.state.now)
    decisions = [output for output in outputs if isinstance(output, Decision)]
    return Forecast(
        trial.protocol.id,
        decides=any(it.fired or it.supersedes is None for it in decisions),
        holds=any(it.holds for it in decisions),
        restates=bool(decisions),
        alerted=tuple(sorted({role for output in outputs if isinstance(output, Notice) for role in output.roles})),
    )
