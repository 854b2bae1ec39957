"""Joins the arms in a code list or a kit list to the blind data that came before it."""

from collections.abc import Collection
from operator import methodcaller

from trialwatch.conduct.blinding.arm_doubts import doubt_notices, recount_doubts
from trialwatch.conduct.conductor import Conductor
from trialwatch.conduct.inputs import CodeList
from trialwatch.conduct.kit_entries import KitEntry, KitList
from trialwatch.conduct.kits.stocktaking import update_stock
from trialwatch.conduct.mending import FURTHER_REPORT
from trialwatch.conduct.saved.treatment_key import plain_code
from trialwatch.protocol.events import Enrolment, Treatment


def take_code_list(trial: Conductor, listed: CodeList) -> None:
    _revisit(trial, trial.admission.codes.take(listed))


def take_kit_entry(trial: Conductor, entry: KitEntry) -> None:
    trial.outputs += update_stock(trial.admission.dispensary, entry)
    if isinstance(entry, KitList):
        _join(trial, {plain_code(kit.number) for kit in entry.kits})


def _join(trial: Conductor, numbers: set[str]) -> None:
    """Events may have named these kits before their list came."""
    if not (names := trial.admission.codes.namers_of(numbers)):
        return
    for participant in filter(None, map(trial.roster.get, sorted(names))):
        for event in participant.all_events.facts:
            if isinstance(event, Enrolment | Treatment) and plain_code(event.code) in numbers:
                trial.admission.dispensary.note(participant, event)
    _revisit(trial, names)


def _revisit(trial: Conductor, names: Collection[str]) -> None:
    """In order of enrolment, so that each look counts whom it would have if their arms had been known all along.

    An arm that was not known is like a late report, and one that changes is a correction.
    """
    state, codes = trial.state, trial.admission.codes
    trial.roster.fetch(names)
    found = sorted(filter(None, map(trial.roster.get, names)), key=lambda it: (it.enrolled_at or state.now, it.order))
    news = [(participant, what) for participant in found if (what := codes.look_up(participant))]
    for participant, _ in news:  # first, so that no decision counts as unknown those whom this very list gives
        recount_doubts(trial.context, participant)
    importing, correcting = state.importing, state.correcting
    state.importing = state.joining = True
    if changed := [participant for participant, what in news if what == "changed"]:
        state.correcting = state.by_correction = True
        for participant in changed:  # all before any new look, which would otherwise count half of a swap
            trial.review(trial.reporting(participant, by_correction=True), cause=None)
        state.correcting = correcting
        trial.conclude(cause=None)
        state.by_correction = False
    for participant in (participant for participant, what in news if what == "learnt"):
        trial.review(trial.reporting(participant), None, FURTHER_REPORT)
        trial.conclude(None, FURTHER_REPORT)
    state.importing, state.joining = importing, False
    if not state.enrolment.locked and (earliest := next((it for it, _ in news if it.enrolled), None)):
        trial.consult(methodcaller("take_late_arms", earliest))
    trial.conclude(cause=None)
    trial.outputs += doubt_notices(state)
