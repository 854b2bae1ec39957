"""Whether a step can be taken on a case, and what it does."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from trialwatch.conduct.cases.appraisal import Appraisal
from trialwatch.conduct.cases.notices import local, to_monitor
from trialwatch.conduct.enrolment import Refused
from trialwatch.conduct.inputs import CaseStep
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.saved.case_file import Assessment, Question, Remark, ReportSent, WithdrawnReport
from trialwatch.conduct.saved.serious_event import Completion
from trialwatch.protocol.adverse_events.causality import substance
from trialwatch.protocol.case_steps import Answer, Ask, Assess, Note, RecordReport, Step, WithdrawReport
from trialwatch.protocol.problems import InvalidInput, Problem
from trialwatch.protocol.reported_dates import Stated


def check_step(case: Appraisal, step: Step) -> None:
    memory = case.memory
    match step:
        case Assess() if case.lapsed:
            raise Refused(f"The event has been {case.lapsed}, so there is nothing to assess.")
        case Assess() if step.event != case.event.id:
            raise Refused(f"A follow-up, {case.event.id}, has replaced {step.event}. Read it, and assess that.")
        case Assess(significant=True) if not (memory.reports or memory.closings):
            raise _fault("significant", "applies only once the case has been reported or closed; leave it out")
        case Assess(text=None) if (proposal := case.proposal) and proposal.expected != step.expected:
            raise _fault("text", f"is required, as you differ from the protocol's list: {proposal.reason} Say why")
        case Answer() if step.question > len(memory.questions):
            raise _fault("question", f"this case has no question {step.question}")
        case RecordReport() if _sent_by(step, case) < case.first_receipt:
            received = local(case.first_receipt, case.protocol)
            advice = "check the date, or correct the event's `received_at`"
            raise _fault("sent_at", f"is before the case was received, at {received}; {advice}")
        case RecordReport(kind="follow_up") if not (memory.reports or memory.closings):
            raise _fault("kind", "no initial report is on record; record that first")
        case RecordReport() if any(_repeats(step, it, case.version) for it in memory.reports):
            raise Refused("This report is on record already.")
        case WithdrawReport() if all(it.id != step.report for it in memory.reports):
            raise _fault("report", "is not on this case's record; it may have been withdrawn already")
        case WithdrawReport() if memory.reports[-1].id != step.report:
            raise Refused("Later records build on this one. Withdraw them first, and then record them again.")


def take_step(case: Appraisal, taken: CaseStep, *, locked: bool) -> Iterator[Notice]:
    """No alert quotes what was written, so erasing that leaves nothing behind."""
    memory, step = case.memory, taken.step
    said: dict[str, Any] = {"id": taken.id, "by": taken.by, "at": case.now, "text": step.text}
    match step:
        case Assess():
            _assess(case, step, said | {"after_lock": locked})
        case Ask():
            memory.questions.append(Question(number=len(memory.questions) + 1, **said))
        case Answer() if step.question <= len(memory.questions):
            memory.questions[step.question - 1].answers.append(Remark(**said))
            summary = (
                f"Question {step.question} on serious adverse event {case.id} of {step.participant} has been answered."
            )
            yield to_monitor("case_answer", summary, case.id, step.participant, urgent=False)
        case Note():
            memory.notes.append(Remark(**said))
        case RecordReport():
            _record_report(case, step, said)
        case WithdrawReport() if memory.reports and memory.reports[-1].id == step.report:
            yield _withdraw_report(case, said)
    if not isinstance(step, RecordReport | WithdrawReport):
        memory.answer_waits = isinstance(step, Answer)


def _assess(case: Appraisal, step: Assess, said: dict[str, Any]) -> None:
    memory, proposal = case.memory, case.proposal
    was_confirmed = case.assessment is not None and case.is_reportable and not case.assessment.expected
    is_on_news = case.outdated or (memory.closing is not None and memory.closing.substance != memory.substance)
    memory.assessments.append(
        Assessment(
            version=step.event,
            substance=substance(case.event),
            cause=step.cause,
            expected=step.expected,
            significant=step.significant,
            reference=proposal.reference if proposal else None,
            knew_of_death=memory.gravity.followed_by_death,
            **said,
        )
    )
    # It may have been closed as needing no report. If one did go, recording it settles the matter.
    overturns_closing = case.is_reportable and not was_confirmed and not memory.reports
    if memory.closed and (step.significant or overturns_closing):
        memory.reopen(memory.news_at if is_on_news or step.significant else memory.reopened_at)
    elif step.significant:
        memory.outdated_reports = len(memory.reports)
    memory.excused = not case.is_reportable


def _record_report(case: Appraisal, step: RecordReport, said: dict[str, Any]) -> None:
    memory = case.memory
    # A report cannot have told of what came after it.
    first, complete = (
        it if it and it.since <= _sent_by(step, case) else None
        for it in (case.deadline, case.completion if step.kind == "follow_up" else None)
    )
    due_at = min((it.due_at for it in (first, complete) if it), default=None)
    memory.reports.append(
        ReportSent(
            kind=step.kind,
            sent_at=step.sent_at,
            recipients=tuple(step.recipients),
            version=case.version,
            due_at=due_at,
            late=due_at is not None and step.sent_at > due_at,
            answered=tuple(it.report for it in (first, complete) if it),
            reopened_at=memory.reopened_at,
            **said,
        )
    )
    if first and (left := case.deadline) and not left.awaited_by:
        memory.closed = True
    if complete and memory.completion and (left := case.completion) and not left.awaited_by:
        memory.completion.done = True
    if first and case.may_be_grave and memory.completion is None:
        # A late first report earns no more time for the second.
        memory.completion = Completion(min(step.sent_at, first.due_at), after=len(memory.reports) - 1)


def _withdraw_report(case: Appraisal, said: dict[str, Any]) -> Notice:
    memory, participant = case.memory, case.event.participant
    memory.withdrawn_reports.append(WithdrawnReport(report=memory.withdraw_last_report(), **said))
    memory.told_deadline = case.deadline.due_at if case.deadline else None
    summary = f"The record of a report on serious adverse event {case.id} of {participant} has been withdrawn."
    for deadline in case.deadlines[:1]:
        summary += f" A report is due by {local(deadline.due_at, case.protocol)}."
    return to_monitor("report_due", summary, case.id, participant, urgent=bool(case.deadlines))


def _sent_by(step: RecordReport, case: Appraisal) -> datetime:
    """A date stands for the whole of its day."""
    return Stated(step.sent_at).latest(case.protocol)


def _repeats(step: RecordReport, report: ReportSent, version: str) -> bool:
    same = (step.kind, step.sent_at, version) == (report.kind, report.sent_at, report.version)
    return same and set(step.recipients) <= set(report.recipients)


def _fault(key: str, message: str) -> InvalidInput:
    return InvalidInput([Problem((key,), message)])
