"""Participants of a double-blind trial whose arm is unknown or in doubt. Only unblinded people hear of these."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

from trialwatch.conduct.drivers.base import AnyDriver, RuleContext
from trialwatch.conduct.outputs import Notice
from trialwatch.conduct.roster import Participant, move
from trialwatch.conduct.saved.treatment_key import UNKNOWN_ARM, TreatmentKey, plain_code
from trialwatch.conduct.state import NO_ARM, TrialState
from trialwatch.protocol.events import Enrolment, Treatment
from trialwatch.protocol.roles import UNBLINDED
from trialwatch.rules.judgement import Judgement

# Each follows "participants who".
DOUBTS = {
    NO_ARM: "have no known arm",
    "unknown_code": "received a code that is on no list",
    "two_arms": "are listed on one arm, while their code is listed on another",
    "shared_code": "were enrolled with the same code as someone else",
    "closed_arm": "were enrolled on an arm that had been closed",
}
_TOPIC = "arm_unknown"
_QUIET_TIME = timedelta(days=1)
_COMPARED = 4  # so many of those who name a code are enough to show that it is shared


def settle_doubt(trial: RuleContext, participant: Participant) -> Iterator[Notice]:
    """Bring the trial's counts into line with one participant. The statistician is told at most once a day."""
    state, before = trial.state, participant.key and participant.key.doubt
    recount_doubts(trial, participant)
    key, told = participant.key, state.last_told.get(_TOPIC)
    if key and key.doubt not in (None, before) and (told is None or state.now - told >= _QUIET_TIME):
        yield from doubt_notices(state)


def recount_doubts(trial: RuleContext, participant: Participant) -> None:
    """Their own, and those of anyone who shares or shared their code."""
    old_code = participant.key.enrolled_with if participant.key else ""
    _recount(trial, participant)
    for code in {old_code, participant.key.enrolled_with if participant.key else ""} - {""}:
        for other in _others_naming(code, trial, participant):
            _recount(trial, other)
            trial.roster.put(other, other.due_at)


def doubt_notices(state: TrialState) -> Iterator[Notice]:
    if state.arm_doubts:
        state.last_told[_TOPIC] = state.now
        yield Notice(_TOPIC, "routine", ("statistician",), " ".join(doubts_in_words(state)))


def doubts_in_words(state: TrialState) -> Iterator[str]:
    for doubt, words in DOUBTS.items():
        if count := state.arm_doubts.get(doubt):
            so = " No count by arm includes them, and a final analysis waits. Load a code list." * (doubt == NO_ARM)
            yield f"Enrolled participants who {words}: {count:,}.{so}"


def saying_who_is_left_out(rule: AnyDriver, judgement: Judgement) -> Judgement:
    count = rule.trial.state.arm_doubts.get(NO_ARM)
    if not count or not reads_arms(rule):
        return judgement
    note = f"Enrolled participants who have no known arm, and are in no count by arm: {count:,}."
    return replace(judgement, reason=f"{judgement.reason} {note}")


def reads_arms(rule: AnyDriver) -> bool:
    """In a double-blind trial, a rule that may read them is closed to all but the unblinded."""
    return rule.trial.protocol.audience_of(rule.name) <= UNBLINDED


def _recount(trial: RuleContext, participant: Participant) -> None:
    enrolment, key = next(iter(participant.events.of(Enrolment)), None), participant.key or TreatmentKey()
    doubt = _doubt(trial, participant, key, enrolment) if enrolment else None
    move(trial.state.arm_doubts, filter(None, [key.doubt]), filter(None, [doubt]))
    key.doubt, key.enrolled_with = doubt, plain_code(enrolment.code if enrolment else None)
    if doubt or key.enrolled_with:
        participant.key = key


def _doubt(trial: RuleContext, participant: Participant, key: TreatmentKey, enrolment: Enrolment) -> str | None:
    arm, code = key.arm_of(enrolment), plain_code(enrolment.code)
    if arm is None:
        return NO_ARM
    if any(key.treatment(it, enrolment).arm == UNKNOWN_ARM for it in participant.events.of(Treatment)):
        return "unknown_code"
    if not key.allocated and any(key.arms.get(plain_code(it), arm) != arm for it in (code, *key.given)):
        return "two_arms"
    if code and not key.allocated and any(_code_of(it) == code for it in _others_naming(code, trial, participant)):
        return "shared_code"
    return "closed_arm" if arm in participant.seat.closed_at_enrolment else None


def _others_naming(code: str, trial: RuleContext, participant: Participant) -> list[Participant]:
    known = trial.state.codes.get(code)
    names = [name for name in known.named_by[:_COMPARED] if name != participant.id] if known else []
    return list(filter(None, map(trial.roster.get, names)))


def _code_of(participant: Participant) -> str:
    return next((plain_code(it.code) for it in participant.events.of(Enrolment)), "")
