"""The non-compartmental analysis: parameters by participant, and their summary by dose or arm."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, fields
from statistics import median

from trialwatch.analysis.data import Data
from trialwatch.analysis.groups import group_heading, group_names
from trialwatch.analysis.pharmacokinetics.exposures import Exposure, Parameters, exposures_of
from trialwatch.analysis.pharmacokinetics.placing import nominal_time
from trialwatch.analysis.pharmacokinetics.wording import labels
from trialwatch.analysis.results import Result
from trialwatch.plots.concentrations import Course, concentration_plot
from trialwatch.protocol.analyses.pharmacokinetics import PharmacokineticsSettings
from trialwatch.reports.document import Block, Table, Text
from trialwatch.reports.spreadsheets import as_csv
from trialwatch.reports.wording import shown
from trialwatch.stats.description import Description, describe

_TIMES = ("tmax", "time_above")  # they can take few values, so a median suits them
_LISTED = ("auc_last", "auc_interval", "auc_infinity", "cmax", "tmax", "ctrough", "half_life", "time_above")
_COLUMNS = 5  # of parameters, that fit across a page


def pharmacokinetics(settings: PharmacokineticsSettings, data: Data) -> Result:
    subjects, names = data.subjects(settings), group_names(data.protocol)
    found = exposures_of(settings, subjects)
    members = {group: own for group in names if (own := [it for it in found.each if it.group == group])}
    named = labels(settings, found.unit)
    summaries = {group: {key: _described(own, key) for key in named} for group, own in members.items()}
    named = {key: label for key, label in named.items() if any(it[key].n for it in summaries.values())}
    rows = [
        {"participant": it.subject.record.participant, "group": it.group} | asdict(it.parameters) for it in found.each
    ]
    values = {
        "analyte": settings.analyte,
        "unit": found.unit,
        "cycle": settings.cycle,
        "groups": [
            {"group": group, "n": len(members[group])} | {key: asdict(it) for key, it in summary.items()}
            for group, summary in summaries.items()
        ],
        "participants": rows,
        "notes": found.notes.values(),
    }

    blocks: list[Block] = [Text(_method(settings, len(found.each), len(subjects)))]
    for part, keys in enumerate(_in_parts(list(named))):
        header = [group_heading(data.protocol), "n", *(named[key] for key in keys)]
        cells = [
            [names[group], str(len(own)), *(summary_cell(key, summaries[group][key], len(own)) for key in keys)]
            for group, own in members.items()
        ]
        note = "" if part else "Geometric mean (CV); for times, and where any value is zero, median [range]."
        blocks.append(Table("Exposure, continued" if part else "Exposure", header, cells, note))
    courses = {names[group]: _course(settings, own) for group, own in members.items()}
    blocks += filter(None, [concentration_plot(settings.analyte, found.unit, courses, settings.threshold)])
    for part, keys in enumerate(_in_parts([key for key in _LISTED if key in named and settings.listing])):
        header = ["Participant", *(named[key] for key in keys)]
        cells = [row for group, own in members.items() for row in [[names[group]], *(_row(it, keys) for it in own)]]
        blocks.append(Table("By participant, continued" if part else "By participant", header, cells))
    header = ["participant", "group", *(it.name for it in fields(Parameters))]
    result = Result(values, blocks + found.notes.blocks(), {".csv": as_csv(header, (row.values() for row in rows))})
    return found.doses.added_to(result).warned(found.doses.warnings)


def _described(members: list[Exposure], key: str) -> Description:
    return describe([value for it in members if (value := getattr(it.parameters, key)) is not None])


def _in_parts(keys: list[str]) -> Iterator[list[str]]:
    parts = -(-len(keys) // _COLUMNS)
    return (keys[len(keys) * part // parts : len(keys) * (part + 1) // parts] for part in range(parts))


def _row(exposure: Exposure, keys: list[str]) -> list[str]:
    return [exposure.subject.record.participant, *(shown(getattr(exposure.parameters, key)) for key in keys)]


def summary_cell(key: str, it: Description, members: int) -> str:
    if it.n < 2:
        figure = shown(it.median)
    elif key in _TIMES or it.geometric_cv is None:
        figure = f"{shown(it.median)} [{shown(it.minimum)}, {shown(it.maximum)}]"
    else:
        figure = f"{shown(it.geometric_mean)} ({it.geometric_cv:.0%})"
    return f"{figure}, n = {it.n}" if 0 < it.n < members else figure


def _course(settings: PharmacokineticsSettings, members: list[Exposure]) -> Course:
    """The median at each planned time or, if no sample has one, each participant's own line."""
    planned = defaultdict(list)
    for member in members:
        for hours, sample in member.profile.after.items():
            if (nominal := nominal_time(sample, hours, settings.dosing.every)) is not None:
                planned[nominal].append(sample.value or 0.0)
    own = [[(hours, sample.value or 0.0) for hours, sample in it.profile.after.items()] for it in members]
    return Course(own, [(hours, median(planned[hours])) for hours in sorted(planned)])


def _method(settings: PharmacokineticsSettings, included: int, of: int) -> str:
    rule = "linear trapezoids" if settings.auc == "linear" else "trapezoids, linear up and logarithmic down"
    above = {"intervals": "sums the sampling intervals that end above it", "interpolated": "is interpolated"}
    return (
        f"{settings.analyte} in cycle {settings.cycle}, in {included} of {of} participants, by what they received. "
        f"Areas are by {rule}, at {settings.times} times. A value below the limit is zero before the first that is "
        "quantified and as a trough, and is otherwise left out of areas and slopes."
    ) + (f" Time above the threshold {above[settings.time_above]}." if settings.threshold else "")
