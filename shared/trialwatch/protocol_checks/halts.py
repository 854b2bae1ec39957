"""What differs when a case tests a halting rule, which can fire many times, and hold many things."""

from collections.abc import Sequence

from trialwatch.conduct.holds.dosing import is_dosing_held
from trialwatch.conduct.outputs import Decision
from trialwatch.conduct.saved.dosing_holds import EVERYONE
from trialwatch.conduct.trial import Trial
from trialwatch.protocol_checks.mock_trial import Person
from trialwatch.rules.halting import HaltingSettings


def in_order(people: Sequence[Person], rule: HaltingSettings) -> Sequence[Person]:
    """As written. But a share is judged on the whole step, so those with nothing to report then come first."""
    return sorted(people, key=lambda it: bool(it.findings)) if rule.share and not rule.by_dose_cohort else people


def as_one(decisions: Sequence[Decision]) -> Decision | None:
    """A step can bring a firing and then further cases. What any of them did, the step did."""
    if not decisions:
        return None
    look = next((it.look for it in reversed(decisions) if it.look), None)
    return decisions[-1].model_copy(update={"look": look, "holds": any(it.holds for it in decisions)})


def parts_held(trial: Trial) -> list[str]:
    status = trial.state.enrolment
    return sorted({*filter(None, (it.part for it in status.holds)), *(f"arm {it}" for it in status.closed_arms)})


def dosing_held(trial: Trial) -> str | list[str]:
    if any(it.whom == EVERYONE for it in trial.state.dosing.in_force):
        return "everyone"
    return sorted(it.id for it in trial.roster.everyone() if is_dosing_held(trial.context, it.id))


def doubts(trial: Trial) -> list[str]:
    """The queries on data that a rule or an endpoint needs, and cannot judge."""
    return [query.message for it in trial.roster.everyone() for query in it.queries if query.kind == "cannot_judge"]
