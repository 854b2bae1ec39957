"""Joins a code list to the blind data that came before it."""

from collections.abc import Collection

from trialwatch.conduct.arm_doubts import TOPIC, doubt_notices
from trialwatch.conduct.conductor import Conductor
from trialwatch.conduct.inputs import CodeList
from trialwatch.conduct.mending import FURTHER_REPORT
from trialwatch.conduct.outputs import Notice


def take_code_list(trial: Conductor, listed: CodeList) -> None:
    revisit(trial, trial.admission.codes.take(listed))


def revisit(trial: Conductor, names: Collection[str]) -> None:
    """In order of enrolment, so that each look counts whom it would have if their arms had been known all along.

    An arm that was not known is like a late report, and one that changes is a correction.
    """
    state, codes = trial.state, trial.admission.codes
    trial.roster.fetch(names)
    found = (it for it in map(trial.roster.get, names) if it)
    importing, correcting, first = state.importing, state.correcting, len(trial.outputs)
    state.importing, corrects = True, False
    for participant in sorted(found, key=lambda it: (it.enrolled_at or state.now, it.order)):
        if (change := codes.look_up(participant)) is None:
            continue
        state.by_correction = change == "changed"
        corrects |= state.by_correction
        state.correcting = correcting or corrects
        why = None if state.by_correction else FURTHER_REPORT
        trial.review(trial.reporting(participant, by_correction=state.by_correction), None, why)
        trial.conclude(None, why)
    state.importing, state.correcting, state.by_correction = importing, correcting, corrects
    trial.conclude(cause=None)
    state.by_correction = False
    # A count that was taken halfway through the list would mislead.
    trial.outputs[first:] = [it for it in trial.outputs[first:] if not (isinstance(it, Notice) and it.topic == TOPIC)]
    trial.outputs += doubt_notices(state)
