"""Those whom `counted_since` leaves out for want of a dose, and whether a verdict rests on leaving them out."""

from collections import Counter
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from trialwatch.designs.case_split.stages import Stage
from trialwatch.rules.participant import FollowUp
from trialwatch.stats.case_split import CaseSplit

CASE, NO_CASE, TOO_EARLY, SECONDS = "case", "no case", "too early", "seconds"
DOSED, UNDOSED, DOSE_UNKNOWN = "dosed", "case with no dose", "case whose dose is unknown"
SECONDS_UNKNOWN = "seconds of those whose dose is unknown"

SECOND = timedelta(seconds=1)


def without_dose(
    found: FollowUp | None, dose: FollowUp | None, after: timedelta, window: timedelta | None
) -> dict[str, int]:
    """What someone adds who has no dose on record in its window. `dose` is how long they are known to have had none."""
    if found is None or found.time < after:
        return {TOO_EARLY: 1} if found and found.event else {}
    latest = found.time - after  # of a dose from which any of their follow-up would count
    if dose and dose.time >= min(latest, window or latest):
        return {UNDOSED: 1} if found.event else {}
    given = {DOSE_UNKNOWN: 1} if found.event else {}
    is_overdue = window is not None and found.time > window
    if is_overdue and (seconds := (latest - (dose.time if dose else timedelta(0))) // SECOND):
        given[SECONDS_UNKNOWN] = seconds
    return given


def rests_on_unknown(stage: Stage, models: list[CaseSplit], treated: Counter[str], control: Counter[str]) -> bool:
    """Whether doses that are yet to be reported could undo a verdict, if those on one arm all turned out to count."""
    vaccine, cases = treated[CASE], treated[CASE] + control[CASE]
    ours, theirs = treated[DOSE_UNKNOWN], control[DOSE_UNKNOWN]
    verdict = stage.verdicts(models[0], vaccine, cases)
    splits = {(vaccine, cases), (vaccine + ours, cases + ours), (vaccine, cases + theirs)}
    return verdict != "continue" and any(stage.verdicts(it, *split) != verdict for it in models for split in splits)


def rests_on_undosed(stage: Stage, model: CaseSplit, treated: Counter[str], control: Counter[str]) -> bool:
    """A blank date can be read as no dose, so a verdict is also tried with those cases in it."""
    ours, theirs = (arm[CASE] + arm[UNDOSED] for arm in (treated, control))
    verdict = stage.verdicts(model, treated[CASE], treated[CASE] + control[CASE])
    return bool(verdict != "continue" and stage.verdicts(model, ours, ours + theirs) != verdict)


def dose_inputs(arm: Counter[str]) -> dict[str, int]:
    return {"dosed": arm[DOSED], "no_dose": arm[UNDOSED], "dose_unknown": arm[DOSE_UNKNOWN]}


def with_doses(said: str, dose: str, arms: Mapping[str, Mapping[str, Any]], *, warn: bool) -> str:
    """Adds who counts and which cases do not, from each arm's inputs. A warning comes first."""

    def by_arm(key: str) -> str:
        return " and ".join(f"{it[key]:,} on {arm}" for arm, it in arms.items())

    enrolled = sum(it["n"] for it in arms.values())
    parts = [said, f"Of the {enrolled:,} enrolled, only those with {dose} in its window count: {by_arm('dosed')}."]
    if warn:
        left_out = f"the cases with no {dose} in its window, {by_arm('no_dose')}"
        parts.insert(0, f"Warning: this verdict rests on leaving out {left_out}; check their records.")
    elif any(it["no_dose"] for it in arms.values()):
        parts.append(f"Cases left out because it was missed or late: {by_arm('no_dose')}.")
    if any(it["dose_unknown"] for it in arms.values()):
        parts.append(f"Cases left out until it is reported: {by_arm('dose_unknown')}.")
    return " ".join(parts)
