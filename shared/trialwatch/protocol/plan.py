"""The protocol's `enrolment_plan`: how many participants are expected by when."""

from itertools import pairwise
from typing import Annotated

from pydantic import AfterValidator, Field

from trialwatch.protocol.fields import Count, Duration, Model


class Milestone(Model):
    after: Duration = Field(description="Counted from the first enrolment.")
    participants: Count


def _in_order(milestones: list[Milestone]) -> list[Milestone]:
    if any(b.after <= a.after or b.participants < a.participants for a, b in pairwise(milestones)):
        raise ValueError("should go forward in time, each giving the total number of participants so far")
    return milestones


EnrolmentPlan = Annotated[list[Milestone], Field(max_length=200), AfterValidator(_in_order)]
