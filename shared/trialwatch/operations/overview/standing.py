"""How the whole trial stands, gathered for one reader."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from sqlmodel import Session

from trialwatch.conduct.drivers.looks.resizing import places_in_force
from trialwatch.conduct.enrolment import EnrolmentStatus, Hold
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.status import RuleStatus, Status, pause_by
from trialwatch.conduct.trial import Trial
from trialwatch.ledger.log import Log
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.service import Service
from trialwatch.operations.data_entry.queries import counts_at_site
from trialwatch.operations.overview.decisions import RECENT, Figure, decisions_of, note_reading
from trialwatch.operations.overview.deviations import count_with_deviation
from trialwatch.operations.overview.enrolment import enrolled_by_site, outline_of_enrolment
from trialwatch.operations.overview.forecast import forecasts_for
from trialwatch.operations.overview.participants import records_now
from trialwatch.operations.state.saved import saved_trial, trial_time
from trialwatch.operations.trials.progress import read_status
from trialwatch.plots import rule_plot
from trialwatch.plots.history import current_decisions
from trialwatch.plots.rules import needs_records
from trialwatch.protocol.roles import FOLLOWS_DATA, UNBLINDED
from trialwatch.reports.forecast import Forecast

_LATEST_SHOWN = 3


@dataclass(frozen=True, slots=True)
class RuleStanding:
    name: str
    now: RuleStatus
    latest: list[Decision]  # of those that stand, newest first
    figure: Figure | None
    forecast: Forecast | None


@dataclass(frozen=True, slots=True)
class SiteStanding:
    name: str | None
    label: str | None
    enrolled: int
    state: Literal["active", "halted", "not_activated"]


@dataclass(frozen=True, slots=True)
class Overview:
    status: Status
    now: datetime
    enrolment: Figure | None
    rules: list[RuleStanding]
    holds: list[Hold]
    sites: list[SiteStanding]
    queries: dict[str, int]  # for a site, its own
    with_deviation: int  # participants; likewise
    places: int | None = None  # the limit of enrolment, if a rule has `resize`


@open_to(FOLLOWS_DATA, to="read the status")
def read_overview(service: Service, caller: Caller) -> Overview:
    status = read_status(service, caller)
    with service.reading(caller.trial) as log:
        trial = saved_trial(service, log)
        if caller.role == "site":  # which is told of a pause in any case
            status = status.model_copy(update={"pause": pause_by(trial, trial.rules)})
        forecasts = forecasts_for(service, log, trial, status.rules)
        overview = Overview(
            status=status,
            now=trial_time(service, trial),
            enrolment=Figure.of(outline_of_enrolment(service, log, trial)),
            rules=[
                _rule(log, caller, trial, name, now, forecasts.get(name))
                for name, now in status.rules.items()
                if name in trial.rules
            ],
            holds=_holds(caller, trial.state.enrolment),
            sites=_sites(log.session, caller, status, trial.state.site_names(trial.protocol)),
            queries=counts_at_site(log.session, caller) if caller.site else status.queries,
            with_deviation=count_with_deviation(log.session, caller),
            places=places_in_force(trial.rules.values()),
        )
    note_reading(service, caller, [decision for rule in overview.rules for decision in rule.latest])
    return overview


@open_to(FOLLOWS_DATA, to="read the status")
def read_rule(service: Service, caller: Caller, name: str) -> tuple[Status, RuleStanding | None]:
    """It has no standing until the amendment that adds it has been evaluated, or while its kind is missing."""
    status = read_status(service, caller)
    with service.reading(caller.trial) as log:
        trial = saved_trial(service, log)
        if name not in status.rules or name not in trial.rules:
            return status, None
        forecast = forecasts_for(service, log, trial, {name: status.rules[name]}).get(name)
        standing = _rule(log, caller, trial, name, status.rules[name], forecast)
    note_reading(service, caller, standing.latest)
    return status, standing


def _rule(
    log: Log, caller: Caller, trial: Trial, name: str, now: RuleStatus, forecast: Forecast | None
) -> RuleStanding:
    protocol, recent = trial.protocol, decisions_of(log, name, latest=RECENT)
    records = records_now(log, caller, protocol, trial.state.now) if needs_records(protocol, name) else ()
    plot = rule_plot(protocol, name, recent, now, records, locked=trial.state.enrolment.locked)
    figure = Figure.of(plot, whole=len(recent) < RECENT)
    return RuleStanding(name, now, current_decisions(recent)[::-1][:_LATEST_SHOWN], figure, forecast)


def _holds(caller: Caller, enrolment: EnrolmentStatus) -> list[Hold]:
    # Were the blinded shown a person's hold, one with no reason given would betray a rule's.
    visible = [hold for hold in enrolment.holds if hold.rule in caller.visible_rules or caller.role in UNBLINDED]
    return [] if enrolment.closed_by_person else visible


def _sites(session: Session, caller: Caller, status: Status, labels: dict[str, str]) -> list[SiteStanding]:
    enrolled = enrolled_by_site(session, caller)
    names: set[str | None] = {caller.site} if caller.site else {*enrolled, *status.active_sites, *status.halted_sites}

    def site(name: str | None) -> SiteStanding:
        label, count = labels.get(name or "", name), enrolled.get(name, 0)
        if name in status.halted_sites:
            return SiteStanding(name, label, count, "halted")
        waiting = caller.protocol.activate_sites and name not in status.active_sites
        return SiteStanding(name, label, count, "not_activated" if waiting else "active")

    return [site(name) for name in sorted(names, key=lambda name: (name is None, name))]
