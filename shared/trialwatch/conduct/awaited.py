"""Whose outcomes are missing, why, and what would mend it. It names participants, so it is only for a replay."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from trialwatch.conduct.drivers.doses.driver import DoseDriver
from trialwatch.conduct.misdating import is_undated
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.trial import Trial
from trialwatch.protocol.calendar import DAY
from trialwatch.protocol.events import Enrolment, Event, Outcome, Withdrawal
from trialwatch.protocol.model import Protocol
from trialwatch.rules.doses import dose_rules_of

_MOST_NAMED = 10


class Wait(NamedTuple):
    sentence: str
    stalled: bool  # a window has ended, so time alone will not bring the decision


def waits(trial: Trial) -> dict[str, Wait]:
    """By dose rule, whoever its next decision waits for."""
    found = {}
    for name, rule in trial.rules.items():
        if not isinstance(rule, DoseDriver) or not (places := _awaited_places(rule)):
            continue
        shares = {it.id: it.shares.get(name) for it in trial.roster.everyone()}
        said, stalled = [], False
        for record in trial.records():
            if (share := shares[record.id]) and share.rank in places:
                toxicity, efficacy = rule.settings.toxicity, rule.settings.efficacy
                endpoint = efficacy if efficacy and places[share.rank] else toxicity
                is_late = record.window_ended(endpoint) or record.window(endpoint).closes_at is None
                state = "not yet due" if not is_late else "provisional" if _early(record, endpoint) else "missing"
                said.append(f"{record.id} ({endpoint} is {state})")
                stalled |= is_late
        if stalled or not rule.design.late_outcomes:  # a rule that imputes need not wait for what is not yet due
            found[name] = Wait(f"The next decision of rule {name} waits for {_some(said)}.", stalled)
    return found


def late_outcomes(trial: Trial) -> Iterator[str]:
    """One paragraph for each endpoint and cause, where a window has ended with no final value."""
    if not {"overdue", "provisional"} & {kind for kind, count in trial.state.queries.items() if count}:
        return
    protocol, records = trial.protocol, trial.records()
    toxicities = {protocol.source_of(it.toxicity) for it in dose_rules_of(protocol).values()}
    for name, endpoint in protocol.measured.items():
        late = [it for it in records if any(_is_about(query.kind, query.message, name) for query in it.queries)]
        marked = " If they stay on study but cannot be evaluated, mark them so, with `evaluable` in the source."
        if missing := [it.id for it in late if not _early(it, name)]:
            advice = f"Give the outcome, or the date of withdrawal.{marked * (name in toxicities)}"
            yield f"{name} is overdue for {_some(missing)}. {advice}"
        early = [f"{it.id} ({when})" for it in late if (when := _early(it, name))]
        if early and endpoint.type == "time_to_event":
            yield (
                f"{name} is censored at a last contact before day {endpoint.opens / DAY:g} for {_some(early)}. Their "
                "follow-up counts until then. Give a later contact, or the date of withdrawal."
            )
        elif early:
            yield (
                f"{name} is provisional, and does not count, for {_some(early)}. An assessment is final from day "
                f"{endpoint.opens / DAY:g}, where enrolment is day 0. Give a later one or, if these were on time, "
                f"shorten the endpoint's `window` or {'widen its' if endpoint.tolerance else 'give it a'} `tolerance`."
            )


def undated_harms(as_of: datetime, events: Sequence[Event], protocol: Protocol) -> Iterator[str]:
    """Those that a cut at `as_of` leaves out, though they may have come before it."""
    enrolments = {it.participant: it for it in events if isinstance(it, Enrolment) and it.occurred_at <= as_of}
    left = {(it.participant, it.occurred_at) for it in events if isinstance(it, Withdrawal)}
    hidden = {
        f"{it.participant} ({it.endpoint})": None
        for it in events
        if isinstance(it, Outcome) and it.occurred_at > as_of and it.participant in enrolments
        if is_undated(it, enrolments[it.participant], protocol) or (it.participant, it.occurred_at) in left
        if protocol.is_harm(it.endpoint, it.value)
    }
    if hidden:
        yield (
            f"Warning: --as-of leaves out harms that may already have happened: {_some(list(hidden))}. They are dated "
            "as those with no date are, at the end of the window or at the withdrawal, so no decision here counts "
            "them. Give the date of each, or replay without --as-of."
        )


def _awaited_places(rule: DoseDriver) -> dict[int, bool]:
    """With whether their toxicity is known. A cohort's look waits for its own, and for earlier ones at its dose."""
    pending = {place: it for place, it in enumerate(rule.memory.participants) if it.pending}
    if not (rule.expansion or rule.full or rule.closed or rule.memory.ending_escalation):
        pending = {
            place: it
            for cohort in rule.open_cohorts[:1]
            for place, it in pending.items()
            if not it.backfill and place < cohort.stop and (place >= cohort.start or it.dose == cohort.dose)
        }
    return {place: it.toxicity is not None for place, it in pending.items()}


def _early(record: ParticipantRecord, endpoint: str) -> str | None:
    reading = record.readings.get(record.protocol.source_of(endpoint))
    if reading is None or reading.final:
        return None
    seen = "last seen" if record.protocol.endpoints[endpoint].type == "time_to_event" else "assessed"
    return f"{seen} on day {record.window(endpoint).elapsed(reading.report) / DAY:.4g}"


def _is_about(kind: str, message: str, endpoint: str) -> bool:
    return kind in ("overdue", "provisional") and message.startswith(f"{endpoint} ")


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more:,} more" if more > 0 else "")
