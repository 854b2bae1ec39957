"""Samples of a made-up drug, so that a simulated trial has something for its pharmacokinetic analyses to show.

They follow the dose and nothing else: no outcome depends on them, and they say nothing of any real drug.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import timedelta
from math import exp
from random import Random
from statistics import fmean
from typing import Any, NamedTuple

from trialwatch.protocol.analyses.pharmacokinetics import AssaySettings, BiomarkerSettings, PharmacokineticsSettings
from trialwatch.protocol.events import Enrolment, Sample
from trialwatch.protocol.fields import Scalar
from trialwatch.protocol.model import Protocol
from trialwatch.simulation import drug

_HOUR = timedelta(hours=1)
_SAMPLED_HOURS = (0.5, 1, 2, 4, 8, 24, 48, 72, 168)
_USUAL_LEVEL = 10.0  # where the protocol has no threshold


class Drawn(NamedTuple):
    after: timedelta  # the first dose
    fields: dict[str, Any]  # of a `sample` event


def drawn_from(protocol: Protocol, group: int, draw: Random, baseline: Mapping[str, Scalar | None]) -> Iterator[Drawn]:
    """One participant's first cycle, and their biomarkers. `group` counts the doses or arms from 0."""
    assays = [it for it in protocol.analyses.values() if isinstance(it, AssaySettings)]
    strength = (group + 1) / len(protocol.arms or protocol.doses)
    for assay in {it.analyte.casefold(): it for it in reversed(assays)}.values():
        about = {"analyte": assay.analyte, "unit": assay.unit, "specimen": assay.specimen}
        if isinstance(assay, PharmacokineticsSettings):
            found = _concentrations(protocol, assay, group, baseline, draw)
        else:
            assert isinstance(assay, BiomarkerSettings)
            found = _biomarker(assay, strength, draw)
        yield from (Drawn(after, about | fields) for after, fields in found)


def samples_of(protocol: Protocol, enrolment: Enrolment, seed: int) -> Iterator[Sample]:
    who = enrolment.participant
    group = protocol.arms.index(enrolment.arm) if enrolment.arm else (enrolment.dose or 1) - 1
    for number, (after, fields) in enumerate(
        drawn_from(protocol, group, Random(f"{seed} {who}"), enrolment.baseline), 1
    ):
        yield Sample(id=f"{who}-sample-{number}", participant=who, occurred_at=enrolment.occurred_at + after, **fields)


def with_covariates(protocol: Protocol, enrolment: Enrolment, seed: int) -> Enrolment:
    """With made-up values of any fields that a population model needs and the scenario did not give."""
    made_up = drug.covariates(protocol, Random(f"{seed} covariates of {enrolment.participant}"))
    return replace(enrolment, baseline=made_up | dict(enrolment.baseline)) if made_up else enrolment


def _concentrations(
    protocol: Protocol, assay: PharmacokineticsSettings, group: int, baseline: Mapping[str, Scalar | None], draw: Random
) -> Iterator[Drawn]:
    amounts, every, usual = assay.dosing.amounts, assay.dosing.every, assay.threshold or _USUAL_LEVEL
    planned = [(hours * _HOUR, hours) for hours in _SAMPLED_HOURS if every is None or hours * _HOUR < every]
    planned += [(every, 0)] if every else []
    times, limit = [after / _HOUR for after, _ in planned], usual / 1000
    if model := drug.model_of(protocol, assay):
        levels = drug.modelled(model, assay, group, baseline, times, 4 * usual, draw)
    else:
        relative = (
            amounts[group] / fmean(amounts) if any(amounts) else (group + 1) / len(protocol.arms or protocol.doses)
        )
        levels = drug.unmodelled(times, 4 * usual * relative, draw)
    yield Drawn(timedelta(0), {"below_limit": True, "lower_limit": limit, "nominal_hours": 0})
    for (after, nominal), true in zip(planned, levels, strict=True):
        level = _as_reported(true * draw.lognormvariate(0, 0.08))
        result = {"value": level} if level >= limit else {"below_limit": True}
        yield Drawn(after, result | {"lower_limit": limit, "nominal_hours": nominal})


def _biomarker(assay: BiomarkerSettings, strength: float, draw: Random) -> Iterator[Drawn]:
    """It falls by more at higher doses, over about a week."""
    baseline = 50 * draw.lognormvariate(0, 0.2)
    yield Drawn(timedelta(0), {"value": _as_reported(baseline)})
    for after in assay.at:
        fall = strength / (strength + 0.3) * (1 - exp(-after / timedelta(days=5)))
        yield Drawn(after, {"value": _as_reported(baseline * (1 - fall) * draw.lognormvariate(0, 0.1))})


def _as_reported(level: float) -> float:
    return float(f"{level:.3g}")
