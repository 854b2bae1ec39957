"""Whose dosing is held, what their sites are told, and which doses were given in spite of a hold."""

from collections import Counter
from collections.abc import Collection, Iterator
from datetime import datetime

from trialwatch.conduct.drivers.base import RuleContext
from trialwatch.conduct.drivers.doses.numbering import cohort_of
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.query import Query
from trialwatch.conduct.record import ParticipantRecord
from trialwatch.conduct.roster import Participant
from trialwatch.conduct.saved.dosing_holds import EVERYONE, DosingHold
from trialwatch.protocol.events import Enrolment, Treatment
from trialwatch.protocol.roles import Role
from trialwatch.rules.effects import HoldDosing, cohort_named
from trialwatch.rules.escalations import escalation_of

HELD = "This participant's dosing is on hold."
_TOLD: tuple[Role, ...] = ("site", "pharmacist")
_ADVICE = "Give no further study treatment until you are told that the hold is lifted."


def is_dosing_held(trial: RuleContext, participant: str) -> bool:
    return bool(holds_on(trial, participant))


def holds_on(trial: RuleContext, participant: str) -> list[DosingHold]:
    if not (holds := trial.state.dosing.in_force):
        return []
    known = trial.roster.get(participant) or Participant(participant, order=0)
    return [hold for hold in holds if covers(trial, hold.whom, known)]


def covers(trial: RuleContext, whom: HoldDosing, participant: Participant, at: datetime | None = None) -> bool:
    """Someone who is allocated, and not yet enrolled, goes by their allocation. A missing baseline frees nobody."""
    if whom.participant or whom == EVERYONE:
        return whom.participant in (None, participant.id)
    placed = next(iter(participant.events.of(Enrolment)), None) or trial.state.allocations.get(participant.id)
    if placed is None:
        return False
    treatments = [it for it in participant.events.of(Treatment) if at is None or it.occurred_at <= at]
    if whom.population and not trial.protocol.may_include(whom.population, placed.baseline):
        return False
    if whom.field:
        return cohort_named(placed.baseline.get(whom.field)) in (None, whom.cohort)
    if whom.cohort:
        escalation = whom.population or escalation_of(trial.protocol, placed.baseline)  # one that names none holds all
        return cohort_of(trial, participant, escalation) == whom.cohort
    if whom.dose:  # as last reported, so that a reduction to a lower dose can go ahead
        latest = next((it.dose for it in reversed(treatments) if it.dose), placed.dose)
        return trial.protocol.order.at_or_above(latest or 0, whom.dose)
    arm = next((it.arm for it in reversed(treatments) if it.arm), placed.arm)
    return whom.arm is None or arm in trial.protocol.cells_of(whom.arm)


def held_by(trial: RuleContext, whom: HoldDosing) -> list[Participant]:
    """For a group it reads every record, so no ordinary event may need it."""
    if whom.participant:
        return [known] if (known := trial.roster.get(whom.participant)) else []
    return [it for it in trial.roster.everyone() if covers(trial, whom, it)]


def site_to_tell(participant: Participant) -> str | None:
    if participant.site:
        return participant.site
    reported = (fact.site for fact in participant.all_events.facts)
    return next(filter(None, reported), participant.allocation.site if participant.allocation else None)


def hold_dosing(trial: RuleContext, hold: DosingHold) -> list[Notice]:
    """Sites read these, so they name no rule, arm or result."""
    if not trial.state.dosing.place(hold):
        return []
    if hold.whom == EVERYONE:
        return [Notice("dosing_hold", "urgent", _TOLD, f"Dosing is on hold for every participant. {_ADVICE}")]
    return tell_of_hold(held_by(trial, hold.whom))


def tell_of_hold(participants: list[Participant]) -> list[Notice]:
    return list(_tell("dosing_hold", participants, f"Dosing is on hold for {{}}. {_ADVICE}"))


def lift_dosing(trial: RuleContext, holds: Collection[DosingHold]) -> list[Notice]:
    """Nobody is told to go on with someone whom another hold still covers."""
    dosing = trial.state.dosing
    dosing.lift(holds, trial.now)
    if dosing.extent == "everyone":
        return []
    if any(it.whom == EVERYONE for it in holds):
        others = " It stays on hold for any participant whom your desk still lists." if dosing.in_force else ""
        summary = f"The hold on every participant's dosing is lifted.{others}"
        return [Notice("dosing_resumed", "urgent", _TOLD, summary, must_reach_someone=False)]
    covered = {it.id: it for hold in holds for it in held_by(trial, hold.whom)}
    freed = [it for it in covered.values() if not is_dosing_held(trial, it.id)]
    return list(_tell("dosing_resumed", freed, "The hold on dosing is lifted for {}."))


def dosing_deviations(trial: RuleContext, participant: Participant, record: ParticipantRecord) -> Iterator[Query]:
    dosing = trial.state.dosing
    holds = [it for it in (*dosing.in_force, *dosing.lifted) if it.whom.participant in (None, participant.id)]
    for dose in record.dosings if holds else ():
        broken = (it for it in holds if it.is_broken_by(dose, trial.protocol.zone))
        if any(covers(trial, it.whom, participant, dose.ended_at or dose.occurred_at) for it in broken):
            yield Query("deviation", f"Given study treatment while dosing was on hold ({dose.id}).", (dose.id,))


def _tell(topic: str, participants: list[Participant], sentence: str) -> Iterator[Notice]:
    """One notice for each site."""
    sites = Counter(map(site_to_tell, participants))
    for site, participant in {site_to_tell(it): it for it in participants}.items():
        alone = participant.id if sites[site] == 1 else None
        summary = sentence.format(alone or f"{sites[site]} of your participants")
        summary += "" if alone else " Your desk lists those who are on hold."
        yield Notice(topic, "urgent", _TOLD, summary, {}, alone, site, must_reach_someone=topic == "dosing_hold")
