"""The counts behind a decision of `count`."""

from collections.abc import Iterator

from trialwatch.designs.count.settings import ConditionSettings
from trialwatch.protocol.model import Protocol
from trialwatch.rules import Judgement, Table


def tables(settings: ConditionSettings, protocol: Protocol, judgement: Judgement) -> Iterator[Table]:
    rows = [[settings.whom, judgement.inputs["count"], judgement.thresholds["at_least"]]]
    if "enrolled" in judgement.inputs:
        rows.append(["Participants enrolled", judgement.inputs["enrolled"], judgement.thresholds["min_participants"]])
    yield Table("The counts", ["Who", "Count", "Threshold"], rows)
