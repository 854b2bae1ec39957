"""The laboratory results that a simulation need not show to the engine."""

from collections.abc import Sequence

from trialwatch.protocol.events import Enrolment, LabResult
from trialwatch.protocol.laboratory.results import Laboratory, series_in
from trialwatch.protocol.model import Protocol


def are_unremarkable(results: Sequence[LabResult], enrolment: Enrolment, protocol: Protocol) -> bool:
    """Whether none of one participant's results meets a test or leaves one in doubt, whichever of them have come.

    Against a baseline a verdict does depend on which have come, so there the answer is no.
    """
    judged = Laboratory(results, enrolment, protocol.zone)
    for condition in protocol.lab_conditions.values():
        for test in condition.all:
            harmless = (None, False) if test in condition.findings else (None, False, True)
            tested = (it for series in series_in(test) for it in judged.series.get(series, ()))
            if test.needs_baseline or any(judged.verdict(test, it) not in harmless for it in tested):
                return False
    return True
