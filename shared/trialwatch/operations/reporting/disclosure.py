"""Fills a report's dossier with what its readers may know, and nothing else."""

from itertools import islice

from pydantic_core import to_jsonable_python

from trialwatch.conduct.agenda import Question, open_questions
from trialwatch.conduct.cautions.concurrency import arms_out_of_step
from trialwatch.conduct.data_warnings import late_verdicts
from trialwatch.conduct.drivers.base import AnyDriver
from trialwatch.conduct.drivers.doses.escalations import dose_rules
from trialwatch.conduct.drivers.looks.resizing import places_in_force
from trialwatch.conduct.late_values import late_value_warnings
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.state import BEFORE_ANYTHING
from trialwatch.conduct.status import RuleStatus, status_of
from trialwatch.conduct.unrecorded_deaths import deaths_left_out
from trialwatch.operations.reporting.cuts import Cut, Order
from trialwatch.operations.reporting.deeds import Deeds
from trialwatch.operations.reporting.reading import Reading, Stop
from trialwatch.plots.history import current_decisions
from trialwatch.protocol.model import Protocol
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.reports.coding import arm_codes
from trialwatch.reports.dossier import Dossier, Meeting, RuleRecord

_OUT_OF_STEP = (
    "An arm seems to have begun late or ended early, with nothing on record to say so. Comparisons with it may count "
    "participants who are not concurrent, and be biased. The trial's status says which arm it is."
)
_ENROLMENT = {"open": "Open", "hold": "On hold", "closed": "Closed"}


def dossier_for(reading: Reading, cut: Cut, logged_at: int, order: Order) -> Dossier:
    trial = reading.trial
    status = status_of(trial, () if cut.decision else order.rules)
    decisions = _up_to(cut.decision, reading.decisions(logged_before=logged_at))
    cases = [case for case in reading.cases if order.site in (None, case.site)]
    if order.kind == "open_for_sites":  # what a site typed could show which site it is
        cases = [case._replace(site=None, screening=None, queries=()) for case in cases if case.enrolled_at]
    dated_by_events = trial.protocol.clock == "occurred" and trial.state.now > BEFORE_ANYTHING
    last = reading.meeting_before(cut, logged_at, order)
    deeds = Deeds(reading.deeds, order, trial.protocol, last.cut.through_entry if last else 0)
    lacking = (deaths_left_out(trial.protocol, trial.state, it) for it in order.rules if it in trial.rules)
    measured = trial.protocol.measured if order.by_group and order.site is None else ()
    late = late_value_warnings(trial.protocol, trial.state.late_values, measured, by_group=not order.coded)
    undone = [it for rule in order.rules if order.closed for it in late_verdicts(trial.state, rule)]
    names_in = order.rules if order.kind == "closed" and order.by_group else ()
    return Dossier(
        protocol=trial.protocol,
        protocol_version=status.protocol_version,
        cut=_in_words(cut, trial.protocol),
        cut_at=cut.at,
        trial_time=trial.state.now if dated_by_events else cut.at,
        place=f"Entry {cut.through_entry:,}" if order.closed and UNBLINDED.issuperset(order.readers) else None,
        readers=order.readers,
        closed=order.closed,
        site=order.site,
        enrolment=_enrolment(status.enrolment, locked=status.locked),
        locked=status.locked,
        stopped=status.stopped,
        places=places_in_force(trial.rules.values()),
        site_names=trial.state.site_names(trial.protocol),
        by_group=order.by_group,
        cases=cases if order.by_group else [case.pooled() for case in cases],
        rules={
            name: _rule_record(trial.rules[name], [it for it in decisions if it.rule == name], status.rules.get(name))
            for name in order.rules
            if name in trial.rules  # an amendment may have added it since
        },
        records=reading.records if trial.protocol.doses and order.rules else (),
        profiles=reading.profiles,
        cautions=[
            *undone,
            *deeds.cautions(by_group=order.by_group),
            *islice(filter(None, lacking), 1),
            *late,
            *_out_of_step(reading, order),
        ],
        importing=reading.is_within_import if cut.decision else trial.state.importing,
        amendments=list(deeds.amendments()),
        acts=list(deeds.acts([(reading.origin(it), it) for it in decisions], trial.state.enrolment)),
        unblindings=list(deeds.unblindings()),
        sentinels=[it for rule in dose_rules(trial.context) if rule.name in names_in for it in rule.sentinel_history()],
        questions=_questions(reading, cut, logged_at, order, deeds),
        last_meeting=_meeting(reading, last, order) if last else None,
        arm_codes=arm_codes(reading.seed, reading.first_arms, trial.protocol.arms) if order.coded else {},
    )


def _out_of_step(reading: Reading, order: Order) -> list[str]:
    """Which arm it is, and how many it missed, would give away a report's code."""
    trial, by_arm = reading.trial, order.by_group and order.site is None
    found = [it.text for it in arms_out_of_step(trial.state.census, trial.protocol)] if by_arm else []
    return [_OUT_OF_STEP] if found and order.coded else found


def _in_words(cut: Cut, protocol: Protocol) -> str:
    """A look's cut is logged under its rule's name."""
    rule, _, look = cut.name.partition(", ")
    return f"{protocol.names.rule(rule)}, {look}" if cut.decision and rule in protocol.rules else cut.name


def _enrolment(status: str, *, locked: bool) -> str:
    return _ENROLMENT[status] + (", and the database is locked" if locked else "")


def _questions(reading: Reading, cut: Cut, logged_at: int, order: Order, deeds: Deeds) -> list[Question]:
    """Who placed a hold by hand is for the closed report alone. A look's report must not tell of the next look."""
    logged = [it for it in reading.decisions(logged_before=logged_at) if it.rule in order.rules]
    if cut.decision and [it.id for it in logged[-1:]] != [cut.decision]:
        return []
    latest = {it.rule: reading.origin(it) for it in logged}
    answered = [rule for rule, place in latest.items() if order.closed and deeds.answered(rule, place)]
    asked = open_questions(reading.trial, order.rules, answered=answered)
    return [it for it in asked if it.rule in order.rules or order.kind == "closed"]


def _meeting(reading: Reading, last: Stop, order: Order) -> Meeting:
    enrolled = [case if order.by_group else case.pooled() for case in last.cases if case.enrolled_at]
    known = reading.decisions(logged_before=last.logged_at)
    made = {it.id for it in known if it.rule in order.rules and reading.origin(it) <= last.cut.through_entry}
    return Meeting(last.cut.name, last.cut.at, _enrolment(last.enrolment, locked=last.locked), enrolled, made)


def _rule_record(rule: AnyDriver, decisions: list[Decision], now: RuleStatus | None) -> RuleRecord:
    """A correction gives an earlier look a new decision only if its verdict changes, so its figures may be stale."""
    earlier = [it for it in current_decisions(decisions) if it.look][:-1]
    if not earlier or now is None or now.error or now.retired:
        return RuleRecord(decisions, now)
    judged = rule.past_judgements()
    again = ((it, judged[it.look]) for it in earlier if it.look in judged)
    stale = {
        old.id: new.reason for old, new in again if to_jsonable_python(new.inputs) != to_jsonable_python(old.inputs)
    }
    return RuleRecord(decisions, now, stale)


def _up_to(last: str | None, decisions: list[Decision]) -> list[Decision]:
    """One entry can bring several looks, and the report of each must not tell of the next."""
    return decisions[: [it.id for it in decisions].index(last) + 1] if last else decisions
