"""A biomarker's change from baseline, at set times after the first dose."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from datetime import timedelta

from trialwatch.analysis.data import Data, Subject
from trialwatch.analysis.groups import group_names
from trialwatch.analysis.pharmacokinetics.assays import Measurement, read_assay
from trialwatch.analysis.pharmacokinetics.dosing import HOUR, Group, recorded_doses
from trialwatch.analysis.pharmacokinetics.notes import Notes
from trialwatch.analysis.pharmacokinetics.placing import cycles_of
from trialwatch.analysis.results import Result
from trialwatch.plots.concentrations import change_plot
from trialwatch.protocol.analyses.pharmacokinetics import BiomarkerSettings
from trialwatch.reports.document import Block, Table, Text
from trialwatch.reports.wording import shown
from trialwatch.stats.description import Description, describe


@dataclass(frozen=True, slots=True)
class _Change:
    participant: str
    group: Group
    hours: float
    baseline: float
    value: float
    change: float


def biomarker(settings: BiomarkerSettings, data: Data) -> Result:
    subjects, names, notes = data.subjects(settings), group_names(data.protocol), Notes()
    assay = read_assay(settings, subjects, notes, signed=True)
    changes = [
        change for it in subjects for change in _changes(settings, it, assay.measurements[it.record.participant], notes)
    ]
    summaries, rows = [], []
    means: dict[str, list[tuple[float, float]]] = {}
    for group, name in names.items():
        for hours in sorted({it.hours for it in changes if it.group == group}):
            own = [it for it in changes if (it.group, it.hours) == (group, hours)]
            baseline, change = describe([it.baseline for it in own]), describe([it.change for it in own])
            summaries.append({"group": group, "hours": hours, "baseline": asdict(baseline), "change": asdict(change)})
            rows += [[name]] * (name not in means) + [_row(hours, baseline, change)]
            means.setdefault(name, []).append((hours / 24, change.mean or 0.0))
    values = {
        "analyte": settings.analyte,
        "unit": assay.unit,
        "change": settings.change,
        "groups": summaries,
        "participants": [asdict(it) for it in changes],
        "notes": notes.values(),
    }
    unit = "%" if settings.change == "percent" else assay.unit
    title = f"Change in {settings.analyte}" + (f" ({unit})" if unit else "")
    header = ("After the first dose", "n", "Mean baseline", "Mean change", "95% interval", "Median change")
    blocks: list[Block] = [Text("No participant has both a baseline and a later sample.")]
    if changes:
        note = "Baseline is the last sample before the first dose. The interval is Student's."
        blocks = [Table(title, header, rows, note), change_plot(title, means)]
    return Result(values, blocks + notes.blocks())


def _row(hours: float, baseline: Description, change: Description) -> list[str]:
    when = f"{hours:g} h" if hours % 24 else f"{hours / 24:g} d"
    interval = " to ".join(map(shown, change.interval)) if change.interval else shown(None)
    return [when, str(change.n), shown(baseline.mean), shown(change.mean), interval, shown(change.median)]


def _changes(
    settings: BiomarkerSettings, subject: Subject, samples: Sequence[Measurement], notes: Notes
) -> Iterator[_Change]:
    who, doses = subject.record.participant, recorded_doses(subject)[:1]
    if not doses:
        notes.add("Left out: not dosed.", who)
        return
    before, after = (
        [(it.at, level) for it in drawn if (level := _level(settings, it, who, notes)) is not None]
        for drawn in cycles_of(samples, doses, None, who, notes)
    )
    if not before or (settings.change == "percent" and before[-1][1] <= 0):
        notes.add("Left out: no baseline above zero." if before else "Left out: no baseline.", who)
        return
    _, baseline = before[-1]
    later = {at - doses[0].at: level for at, level in after}
    visits = {since: _nearest(sorted(settings.at), since) for since in later}
    if any(abs(since - visit) > settings.tolerance for since, visit in visits.items()):
        notes.add("A sample that is near none of the set times is left out.", who)
    for visit in sorted(set(visits.values())):
        since = _nearest([since for since in later if visits[since] == visit], visit)
        if abs(since - visit) <= settings.tolerance:
            change = (later[since] - baseline) * (100 / baseline if settings.change == "percent" else 1)
            yield _Change(who, doses[0].group, visit / HOUR, baseline, later[since], change)


def _nearest(times: Sequence[timedelta], to: timedelta) -> timedelta:
    return min(times, key=lambda time: abs(time - to))


def _level(settings: BiomarkerSettings, sample: Measurement, who: str, notes: Notes) -> float | None:
    if sample.value is not None:
        return sample.value
    if settings.below_limit == "zero":
        notes.add("A value below the limit is taken as zero.", who)
        return 0.0
    if settings.below_limit == "half_limit" and sample.limit is not None:
        notes.add("A value below the limit is taken as half the limit.", who)
        return sample.limit / 2
    why = "" if settings.below_limit == "omit" else ", as it gives no lower limit"
    notes.add(f"A value below the limit is left out{why}.", who)
    return None
