"""Each dose's utility, with toxicity weighed more heavily where exposure is higher. It is advice only."""

from math import sqrt
from typing import Any

from trialwatch.analysis.data import Data, Subject
from trialwatch.analysis.groups import group_heading, group_names
from trialwatch.analysis.pharmacokinetics.dosing import recorded_doses
from trialwatch.analysis.pharmacokinetics.measures import measures_of
from trialwatch.analysis.results import Result
from trialwatch.protocol.analyses.pharmacokinetics import ExposureUtilitySettings
from trialwatch.reports.document import Table
from trialwatch.reports.wording import shown
from trialwatch.stats.beta import Beta
from trialwatch.stats.description import describe
from trialwatch.stats.utility import Utility


def exposure_utility(settings: ExposureUtilitySettings, data: Data) -> Result:
    found, subjects, names = measures_of(settings, data), data.subjects(settings), group_names(data.protocol)
    measured = {subject.record.participant: exposure for subject, exposure in found.each}
    first = [(subject, doses[0].group) for subject in subjects if (doses := recorded_doses(subject))]
    groups: list[dict[str, Any]] = [
        {"group": group} | _utility(settings, members, measured)
        for group in names
        if (members := [subject for subject, given in first if given == group])
    ]
    header = [
        group_heading(data.protocol),
        *map(data.protocol.names.endpoint, (settings.toxicity, settings.efficacy)),
        f"Mean {found.label}",
        *("Utility", "Adjusted"),
    ]
    rows = [
        [
            names[it["group"]],
            *(f"{it[key]['events']}/{it[key]['n']}" for key in ("toxicity", "efficacy")),
            f"{shown(it['exposure']['mean'])}, n = {it['exposure']['n']}",
            *(shown(None) if it[key] is None else f"{it[key]:.3f}" for key in ("utility", "adjusted_utility")),
        ]
        for it in groups
    ]
    toxicity, efficacy = map(data.protocol.names.in_sentence.endpoint, (settings.toxicity, settings.efficacy))
    note = (
        f"Advisory: no rule uses it. The adjusted utility is the rate of {efficacy}, less "
        f"{settings.toxicity_weight:g} times the rate of {toxicity} times the square root of "
        f"(mean exposure / {settings.reference:g}). Rates are posterior means, the prior's until outcomes come."
    )
    values = {"measure": settings.measure, "unit": found.unit, "groups": groups, "notes": found.notes.values()}
    return found.added_to(Result(values, [Table("Exposure-adjusted utility", header, rows, note)]))


def _utility(
    settings: ExposureUtilitySettings, members: list[Subject], measured: dict[str, float | None]
) -> dict[str, Any]:
    exposure = describe([value for it in members if (value := measured.get(it.record.participant)) is not None])
    harms, toxicity = _rate(members, settings.toxicity, settings.toxicity_prior)
    responses, efficacy = _rate(members, settings.efficacy, settings.efficacy_prior)
    weight, adjusted = settings.toxicity_weight, None
    if exposure.mean is not None:
        adjusted = Utility(efficacy, toxicity, weight * sqrt(exposure.mean / settings.reference)).mean
    return {
        "toxicity": harms,
        "efficacy": responses,
        "exposure": {"n": exposure.n, "mean": exposure.mean},
        "utility": Utility(efficacy, toxicity, weight).mean,
        "adjusted_utility": adjusted,
    }


def _rate(members: list[Subject], endpoint: str, prior: list[float]) -> tuple[dict[str, int], Beta]:
    outcomes = [bool(value) for it in members if (value := it.record.value(endpoint)) is not None]
    events, n = sum(outcomes), len(outcomes)
    return {"events": events, "n": n}, Beta(*prior).after(events, n)
