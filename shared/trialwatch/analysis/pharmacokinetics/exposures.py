"""Each participant's exposure in one cycle."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from trialwatch.analysis.data import Subject
from trialwatch.analysis.pharmacokinetics import units
from trialwatch.analysis.pharmacokinetics.administrations import is_as_planned
from trialwatch.analysis.pharmacokinetics.assays import Measurement, read_assay
from trialwatch.analysis.pharmacokinetics.dose_account import DoseAccount, dose_account
from trialwatch.analysis.pharmacokinetics.dosing import HOUR, Group, doses_of
from trialwatch.analysis.pharmacokinetics.notes import Notes
from trialwatch.analysis.pharmacokinetics.profiles import Profile, profile_of
from trialwatch.protocol.analyses.pharmacokinetics import PharmacokineticsSettings
from trialwatch.stats import noncompartmental as nca
from trialwatch.stats.noncompartmental import Point, TerminalPhase

OTHER_AMOUNT = "The amount given is not that of the dose or arm under which the participant is summarised."
_MUCH_EXTRAPOLATED = 0.2

Note = Callable[[str], None]


@dataclass(frozen=True, slots=True, kw_only=True)
class Parameters:
    auc_last: float
    auc_interval: float | None = None
    auc_infinity: float | None = None
    extrapolated: float | None = None  # the share of `auc_infinity` that lies after `tlast`
    cmax: float
    tmax: float | None = None
    clast: float | None = None
    tlast: float | None = None
    ctrough: float | None = None
    time_above: float | None = None
    half_life: float | None = None
    lambda_z: float | None = None
    lambda_z_points: int | None = None
    adjusted_r_squared: float | None = None
    clearance: float | None = None
    volume: float | None = None


@dataclass(frozen=True, slots=True)
class Exposure:
    subject: Subject
    group: Group  # what was received in this cycle
    profile: Profile
    parameters: Parameters


@dataclass(frozen=True, slots=True)
class Exposures:
    unit: str | None
    each: list[Exposure]
    notes: Notes
    doses: DoseAccount


def exposures_of(settings: PharmacokineticsSettings, subjects: Sequence[Subject]) -> Exposures:
    notes = Notes()
    assay = read_assay(settings, subjects, notes)
    found = (_exposure(settings, it, assay.measurements[it.record.participant], assay.unit, notes) for it in subjects)
    doses = dose_account(subjects, settings.dosing, assay.measurements)
    return Exposures(assay.unit, list(filter(None, found)), notes, doses)


def _exposure(
    settings: PharmacokineticsSettings, subject: Subject, samples: list[Measurement], unit: str | None, notes: Notes
) -> Exposure | None:
    who, cycle = subject.record.participant, settings.cycle
    note = partial(notes.add, participant=who)
    doses = doses_of(subject, settings.dosing, samples)
    if len(doses) < cycle:
        note(f"Left out: not known to have been dosed in cycle {cycle}.")
        return None
    dose, profile = doses[cycle - 1], profile_of(settings, samples, doses, who, notes)
    if len(profile.after) < settings.min_samples:
        note(f"Left out: fewer than {settings.min_samples} samples after the dose.")
        return None
    if settings.min_span and max(profile.after) < settings.min_span / HOUR:
        note(f"Left out: no sample {settings.min_span / HOUR:g} h or more after the dose.")
        return None
    if dose.assumed:
        note(f"No event records the dose, so it is timed by {'the schedule' if cycle > 1 else 'enrolment'}.")
    amount, litres = dose.amount, unit and units.litres(settings.dosing.unit, unit)
    if amount is None and settings.dosing.amounts:
        note("The amount of the dose is not known, so there is no clearance or volume.")
    elif not is_as_planned(amount, dose.group, subject, settings.dosing):
        note(OTHER_AMOUNT)
    ended = dose.given(settings.dosing)[-1].end / HOUR
    scaled = amount * litres if amount and litres else None
    return Exposure(subject, dose.group, profile, _parameters(settings, profile, scaled, ended, note))


def _parameters(
    settings: PharmacokineticsSettings, profile: Profile, amount: float | None, ended: float, note: Note
) -> Parameters:
    """`amount` is in the unit of concentration times litres, and the dose `ended` so many hours after it began."""
    every, log_down = settings.dosing.every, settings.auc == "linear_up_log_down"
    sampled = [Point(hours, it.value or 0.0) for hours, it in profile.after.items()]
    quantified = [point for point in sampled if point.level]
    start = Point(0.0, _level_at_dose(settings, profile, sampled, note))
    ctrough = (profile.trough.value or 0.0) if profile.trough else None
    above = None
    if settings.threshold is not None:
        interpolate = settings.time_above == "interpolated"
        above = nca.time_above([start, *sampled], settings.threshold, interpolate=interpolate, log_down=log_down)
    if not quantified:
        note("Nothing is quantified after the dose, so exposure is zero.")
        return Parameters(
            auc_last=0.0, auc_interval=0.0 if every else None, cmax=0.0, ctrough=ctrough, time_above=above
        )

    peak, last = max(quantified, key=lambda point: point.level), quantified[-1]
    if any(not point.level and quantified[0].time < point.time < last.time for point in sampled):
        note("A sample below the limit lies between two that are quantified, and is left out of the areas.")
    curve = [start, *(point for point in sampled if point.level or point.time < quantified[0].time)]
    phase, auc_last = _terminal_phase(settings, quantified, peak, ended, note), nca.area(curve, log_down=log_down)
    infinity = auc_last + phase.area_after(last) if phase and settings.cycle == 1 else None
    if infinity and 1 - auc_last / infinity > _MUCH_EXTRAPOLATED:
        note(f"Over {_MUCH_EXTRAPOLATED:.0%} of the AUC to infinity is extrapolated.")
    clearance = amount / infinity if amount and infinity else None
    return Parameters(
        auc_last=auc_last,
        auc_interval=_over_interval(curve, sampled, phase, every / HOUR, log_down, note) if every else None,
        auc_infinity=infinity,
        extrapolated=1 - auc_last / infinity if infinity else None,
        cmax=peak.level,
        tmax=peak.time,
        clast=last.level,
        tlast=last.time,
        ctrough=ctrough,
        time_above=above,
        half_life=phase.half_life if phase else None,
        lambda_z=phase.rate if phase else None,
        lambda_z_points=phase.points if phase else None,
        adjusted_r_squared=phase.adjusted_r_squared if phase else None,
        clearance=clearance,
        volume=clearance / phase.rate if clearance and phase else None,
    )


def _level_at_dose(settings: PharmacokineticsSettings, profile: Profile, sampled: list[Point], note: Note) -> float:
    if profile.before and profile.before.value and settings.cycle == 1:
        note("The drug is quantified before the first dose; nothing is subtracted.")
    if settings.dosing.route == "bolus":
        # Two samples drawn close together, long after the dose, say nothing of the level at the dose.
        gap = sampled[:2][-1].time - sampled[0].time
        return nca.level_at_bolus(sampled) if gap >= sampled[0].time / 10 else sampled[0].level
    if profile.before:
        return profile.before.value or 0.0
    if settings.cycle == 1:
        return 0.0
    note("There is no pre-dose sample, so the cycle's lowest concentration is used instead.")
    return min(point.level for point in sampled)


def _terminal_phase(
    settings: PharmacokineticsSettings, quantified: list[Point], peak: Point, ended: float, note: Note
) -> TerminalPhase | None:
    dosing = settings.dosing
    tail = [
        it for it in quantified if it.time >= ended and (it.time > peak.time or (it, dosing.route) == (peak, "bolus"))
    ]
    phase = nca.terminal_phase(tail)
    if phase is None:
        note("No half-life: it needs three quantified samples that fall after the peak.")
    elif phase.adjusted_r_squared < settings.min_r_squared:
        note(f"No half-life: the terminal slope's adjusted R² is below {settings.min_r_squared:g}.")
        return None
    return phase


def _over_interval(
    curve: list[Point], sampled: list[Point], phase: TerminalPhase | None, hours: float, log_down: bool, note: Note
) -> float | None:
    last, observed = curve[-1], nca.area(curve, log_down=log_down, until=hours)
    if last.time >= hours:
        return observed
    if phase:
        beyond = phase.area_after(last, until=hours)
        if beyond > _MUCH_EXTRAPOLATED * (observed + beyond):
            note(f"Over {_MUCH_EXTRAPOLATED:.0%} of the AUC over the interval is extrapolated.")
        return observed + beyond
    if gone := next((point for point in sampled if point.time > last.time), None):
        return nca.area([*curve, gone], log_down=log_down, until=hours)
    note("No AUC over the interval: the samples end before it does, and there is no half-life.")
    return None
