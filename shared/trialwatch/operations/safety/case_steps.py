"""Assessing a serious case, asking and answering about it, and recording its reports. No hold or lock bars these."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from pydantic import BaseModel, Field

from trialwatch.conduct.cases.appraisal import Appraisal
from trialwatch.conduct.cases.case import Deadline
from trialwatch.conduct.cases.steps import check_step
from trialwatch.conduct.outputs import Notice
from trialwatch.ledger.entries import Sealed
from trialwatch.operations.accounts.signatures import take_pen
from trialwatch.operations.alerts.outbox import recipients_in
from trialwatch.operations.alerts.raising import raise_alerts
from trialwatch.operations.core.access import Caller, open_to
from trialwatch.operations.core.errors import NotFound
from trialwatch.operations.core.logged import case_draft
from trialwatch.operations.core.service import Service
from trialwatch.operations.core.sight import arm_of_case
from trialwatch.operations.engine.evaluation import Evaluator, up_to_date
from trialwatch.operations.safety.case_files import case_named
from trialwatch.operations.safety.worklist import ANSWERERS
from trialwatch.protocol.adverse_events.causality import CAUSES, cause_of, is_related
from trialwatch.protocol.calendar import start_of, whole_date
from trialwatch.protocol.case_steps import Answer, Ask, Assess, Note, RecordReport, Step, WithdrawReport
from trialwatch.protocol.fields import YEARS
from trialwatch.protocol.problems import InvalidInput, Problem

_MONITOR = {"safety_monitor"}


class Recorded(BaseModel):
    case: str = Field(description="The id of the event's first version.")


class Asked(Recorded):
    question: int = Field(description="Its number within the case.")
    told: str = Field(description="`site`, or `data_manager` if the site is not known or has no member to alert.")


class StillDue(Recorded):
    deadlines: list[Deadline] = Field(description="Those that now run.")


class ReportRecorded(StillDue):
    report: str = Field(description="The record's id, by which it can be withdrawn.")


@dataclass(frozen=True, slots=True)
class _Desk:
    """A step that has been checked against its case, on a trial that is up to date."""

    evaluator: Evaluator
    caller: Caller
    step: Step
    case: Appraisal
    site: str | None

    def log(self) -> Sealed:
        return self.evaluator.put_in_force(case_draft(self.step, self.case.id, self.caller.actor))

    def is_unblinded(self) -> bool:
        participant = self.evaluator.trial.context.participant(self.step.participant)
        arm = arm_of_case(self.evaluator.transaction.log, self.caller, participant, self.case.id)
        return self.caller.protocol.is_double_blind and arm is not None

    def still_due(self) -> StillDue:
        _, case = case_named(self.evaluator.trial, self.step.participant, self.step.event)
        return StillDue(case=case.id, deadlines=case.deadlines)


@open_to(_MONITOR, to="assess a serious case")
def assess(service: Service, caller: Caller, content: object) -> StillDue:
    pen, content = take_pen(service, caller, content)
    step = Assess.parse(content)
    with _desk(service, caller, step) as desk:
        signed = pen.sign("I give the sponsor's assessment of this serious case", _statement(step, desk.case))
        signed.attach_to(desk.evaluator.transaction, desk.log())
        return desk.still_due()


@open_to(_MONITOR, to="ask a site about a serious case")
def ask(service: Service, caller: Caller, content: object) -> Asked:
    with _desk(service, caller, Ask.parse(content)) as desk:
        desk.log()
        case, site, transaction = desk.case, desk.site, desk.evaluator.transaction
        members = (it.member for it in recipients_in(transaction.session, caller.trial))
        is_heard = site is not None and any(it.role == "site" and it.site in (None, site) for it in members)
        summary = f"The safety monitor has a question on serious adverse event {case.id} of {desk.step.participant}."
        if not is_heard:
            summary += f" Site {site} has no member to alert" if site else " Their site is not known"
            summary += ": pass it on, and record the answer."
        notice = Notice(
            "case_question",
            "urgent",
            ("site",) if is_heard else ("data_manager",),
            summary,
            {},
            desk.step.participant,
            site if is_heard else None,
            must_reach_someone=False,
        )
        raise_alerts(transaction, [notice])
        return Asked(case=case.id, question=len(case.memory.questions), told=notice.roles[0])


@open_to(ANSWERERS, to="answer the safety monitor")
def answer(service: Service, caller: Caller, content: object) -> Recorded:
    with _desk(service, caller, Answer.parse(content)) as desk:
        desk.log()
        return Recorded(case=desk.case.id)


@open_to(_MONITOR, to="add a note to a serious case")
def add_note(service: Service, caller: Caller, content: object) -> Recorded:
    with _desk(service, caller, Note.parse(content)) as desk:
        desk.log()
        return Recorded(case=desk.case.id)


@open_to({*_MONITOR, "sponsor"}, to="record a regulatory report")
def record_report(service: Service, caller: Caller, content: object) -> ReportRecorded:
    """It records a report that was sent by other means. trialwatch sends none."""
    if isinstance(content, dict) and (day := whole_date(content.get("sent_at"))) and day.year in YEARS:
        content = content | {"sent_at": start_of(day, caller.protocol.zone)}
    step = RecordReport.parse(content)
    if step.sent_at > service.now():
        raise InvalidInput([Problem(("sent_at",), "is in the future; record a report once it has gone")])
    with _desk(service, caller, step) as desk:
        if not (step.was_sent or desk.is_unblinded()):
            advice = "close any other case that needs no report"
            raise InvalidInput([Problem(("was_sent",), f"is only for a case that you have unblinded; {advice}")])
        entry = desk.log()
        return ReportRecorded(report=entry.content()["data"]["id"], **dict(desk.still_due()))


@open_to({*_MONITOR, "sponsor"}, to="withdraw the record of a regulatory report")
def withdraw_report(service: Service, caller: Caller, content: object) -> StillDue:
    with _desk(service, caller, WithdrawReport.parse(content)) as desk:
        desk.log()
        return desk.still_due()


@contextmanager
def _desk(service: Service, caller: Caller, step: Step) -> Iterator[_Desk]:
    with up_to_date(service, caller.trial) as evaluator:
        participant, case = case_named(evaluator.trial, step.participant, step.event)
        # Those who only answer must not learn which other events are serious.
        if caller.site not in (None, participant.site) or (isinstance(step, Answer) and not case.memory.questions):
            raise NotFound("This participant has no such serious adverse event.")
        check_step(case, step)
        yield _Desk(evaluator, caller, step, case, participant.site)


def _statement(step: Assess, case: Appraisal) -> dict[str, object]:
    """A statement is logged for good, so it quotes none of the event's text, which may have to be erased."""
    relation, protocol = case.event.relation, case.protocol
    theirs, related = cause_of(relation, protocol), is_related(relation, step.cause, protocol)
    proposal = case.proposal
    if related and not step.expected:
        verdict = "It is a suspected unexpected serious adverse reaction (SUSAR)."
    else:
        verdict = f"It is {'related, but expected' if related else 'not related'}, so it is no SUSAR."
    return {
        "Event": f"{step.event} of participant {step.participant}",
        "The site's view of cause": CAUSES[theirs] if theirs else "Not judged",
        "The sponsor's view of cause": CAUSES[step.cause],
        "Proposed by the protocol": proposal and f"{_expected(expected=proposal.expected)}. {proposal.reason}",
        "The sponsor's view of expectedness": _expected(expected=step.expected),
        "Treatment": "None is reported to have been received." if case.memory.undosed else None,
        "Outcome": "Its words are not known, so it may be fatal." if case.memory.gravity.perhaps_fatal else None,
        "New information": "Significant: a follow-up report is due." if step.significant else None,
        "What follows": verdict,
        "Reasons": step.text,
    }


def _expected(*, expected: bool) -> str:
    return "Expected" if expected else "Unexpected"
