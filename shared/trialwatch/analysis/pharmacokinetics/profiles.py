"""The samples that follow one dose, by the hour."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

from trialwatch.analysis.pharmacokinetics import placing
from trialwatch.analysis.pharmacokinetics.assays import Measurement, merged
from trialwatch.analysis.pharmacokinetics.dosing import HOUR, Dose
from trialwatch.analysis.pharmacokinetics.notes import Notes
from trialwatch.protocol.analyses.pharmacokinetics import PharmacokineticsSettings

_NEAR = 0.1  # of the dosing interval: how close to a dose a sample must be to stand for its trough
_DELAYED = "The next dose was delayed, so only a sample at the end of the planned interval counts as Ctrough."


@dataclass(frozen=True, slots=True)
class Profile:
    before: Measurement | None
    after: dict[float, Measurement]  # by hours since the dose, in order
    trough: Measurement | None


def profile_of(
    settings: PharmacokineticsSettings, samples: Sequence[Measurement], doses: Sequence[Dose], who: str, notes: Notes
) -> Profile:
    cycle, every = settings.cycle, settings.dosing.every
    cycles, dose = placing.cycles_of(samples, doses, every, who, notes), doses[cycle - 1]
    before = _predose(cycles[cycle - 1], doses, cycle - 1, every) if cycle > 1 else next(reversed(cycles[0]), None)
    trough = _predose(cycles[cycle], doses, cycle, every) or _at_end_of_interval(cycles[cycle], dose, every)
    if placing.is_next_delayed(doses, cycle, every):
        trough = _at_end_of_interval(cycles[cycle], dose, every)
        notes.add(_DELAYED, who)
    if cycle == 1 and placing.any_off_plan(cycles[:1], doses, every):
        notes.add(placing.OFF_PLAN, who)
    by_hour = defaultdict(list)
    for sample in cycles[cycle]:
        if placing.is_off_plan(sample, doses, cycle, every):
            notes.add(placing.OFF_PLAN, who)
        actual = (sample.at - dose.at) / HOUR
        is_actual = settings.times == "actual" or placing.waited_for_next_dose(sample, doses, cycle, every)
        hours = actual if is_actual else placing.planned_after(dose, sample, every)
        if hours is None:
            notes.add(placing.UNPLANNED, who)
        else:
            by_hour[hours].append(sample)
    return Profile(before, {hours: merged(by_hour[hours], who, notes) for hours in sorted(by_hour)}, trough)


def _predose(
    samples: Sequence[Measurement], doses: Sequence[Dose], cycle: int, every: timedelta | None
) -> Measurement | None:
    """Of the dose that ends the cycle."""
    if cycle == len(doses):
        return None
    labelled = [it for it in samples if placing.leads_next_dose(it, doses, cycle, every)]
    return labelled[-1] if labelled else _near(samples, doses[cycle - 1], doses[cycle].at - doses[cycle - 1].at)


def _at_end_of_interval(samples: Sequence[Measurement], dose: Dose, every: timedelta | None) -> Measurement | None:
    if every is None:
        return None
    planned = (it for it in samples if placing.planned_after(dose, it, every) == every / HOUR)
    return _near(samples, dose, every) or (next(planned, None) if dose.timing == "date" else None)


def _near(samples: Sequence[Measurement], dose: Dose, after: timedelta) -> Measurement | None:
    end = dose.at + after
    near = [it for it in samples if abs(it.at - end) <= _NEAR * after]
    return min(near, key=lambda it: abs(it.at - end), default=None)
