"""What people add to a serious case: an assessment, a question, its answer, a note, or the record of a report."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field, TypeAdapter

from trialwatch.protocol.adverse_events.causality import Cause
from trialwatch.protocol.fields import Count, Instant, Label, Model, Prose, distinct

ReportKind = Literal["initial", "follow_up"]


class _Step(Model):
    participant: Label
    event: Label = Field(description="The id of any version of the adverse event.")


class Assess(_Step):
    step: Literal["assessment"] = "assessment"
    event: Label = Field(description="The id of the version that was assessed, which must be the latest.")
    cause: Cause
    expected: bool
    significant: bool = Field(default=False, description="The follow-up is news for which a further report is due.")
    text: Prose | None = Field(default=None, description="The reasons. Required if `expected` is not as proposed.")


class Ask(_Step):
    step: Literal["question"] = "question"
    text: Prose


class Answer(_Step):
    step: Literal["answer"] = "answer"
    question: Count = Field(description="Its number within the case.")
    text: Prose


class Note(_Step):
    """The monitor has read the site's answers."""

    step: Literal["note"] = "note"
    text: Prose | None = None


class RecordReport(_Step):
    step: Literal["report"] = "report"
    kind: ReportKind
    sent_at: Instant = Field(description="When it went, or the date.")
    recipients: Annotated[list[Label], Field(min_length=1, max_length=50), AfterValidator(distinct)]
    text: Prose | None = Field(default=None, description="A note, such as the recipient's reference.")
    was_sent: bool = Field(
        default=True, description="False if the case is unblinded, and its arm needs no report. The blind cannot tell."
    )


class WithdrawReport(_Step):
    """The record of a report was a mistake."""

    step: Literal["withdrawal"] = "withdrawal"
    report: Label = Field(description="The `id` of the record, which must be the case's latest.")
    text: Prose = Field(description="What was wrong with it.")


Step = Assess | Ask | Answer | Note | RecordReport | WithdrawReport
STEP: TypeAdapter[Step] = TypeAdapter(Annotated[Step, Field(discriminator="step")])
